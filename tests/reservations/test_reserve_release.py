"""RESERVE and RELEASE, over the wire."""

import asyncio

import pytest

from scsi_target import GOOD, Host, TaskResponse
from scsi_target import RESERVATION_CONFLICT as CONFLICT
from tests.support import DLT, DRIVES, LUNS, SDLT, TARGET, alone, messages, sense

INVALID_FIELD = sense("5/24/00")
INVALID_OPCODE = sense("5/20/00")


def size_with_third_party(model):
    return 10 if model == "ait3" else 6


def test_another_initiators_reserve_conflicts_and_the_maker_may_repeat_its_own(hosts, model):
    a, b, _ = hosts(model)
    assert a.reserve() == GOOD
    assert a.reserve() == GOOD

    assert b.reserve() == CONFLICT
    assert a.release() == GOOD  # One release ends both.
    assert b.reserve() == GOOD


def test_release_by_another_host_succeeds_but_keeps_the_reservation(hosts, model):
    a, b, _ = hosts(model)
    a.reserve().check()

    assert b.release() == GOOD
    assert (b.test_unit_ready(), a.test_unit_ready()) == (CONFLICT, GOOD)


def test_third_party_reservation_serves_only_the_named_device(hosts, model):
    a, b, c = hosts(model)

    assert a.reserve(third_party=6, size=size_with_third_party(model)) == GOOD

    assert [host.test_unit_ready() for host in (a, b, c)] == [CONFLICT, GOOD, CONFLICT]
    assert b.reserve() == CONFLICT


def test_only_the_maker_releases_a_third_party_and_must_name_it(hosts, model):
    a, b, c = hosts(model)
    size = size_with_third_party(model)
    a.reserve(third_party=6, size=size).check()

    for host, party in ((b, None), (b, 6), (a, None), (a, 5)):
        assert host.release(third_party=party, size=size) == GOOD
        assert c.test_unit_ready() == CONFLICT
    assert a.release(third_party=6, size=size) == GOOD
    assert c.test_unit_ready() == GOOD


def test_the_maker_supersedes_in_one_step(hosts, model):
    a, b, c = hosts(model)
    size = size_with_third_party(model)
    a.reserve(third_party=6, size=size).check()

    assert a.reserve(third_party=5, size=size) == GOOD
    assert [host.test_unit_ready() for host in (a, b, c)] == [CONFLICT, CONFLICT, GOOD]
    assert a.reserve() == GOOD
    assert [host.test_unit_ready() for host in (a, b, c)] == [GOOD, CONFLICT, CONFLICT]


def test_the_named_device_has_access_even_if_it_logs_in_later(start_lab):
    lab = start_lab(alone("dlt8000") | {"initiators": {"iqn.2026-12.test:Late": {"scsi_id": 2}}})
    lab.host("a").reserve(third_party=2).check()

    assert lab.host("late").rewind() == GOOD


def test_unlisted_names_get_the_first_free_id_from_7_down_and_then_from_8_up(start_lab):
    lab = start_lab(alone("ait3") | {"initiators": {"iqn.2026-12.test:listed": {"scsi_id": 5}}})
    Host(lab.portal, name="only-discovers").discover()

    for name in ("h0", "h1", "h0", *(f"h{n}" for n in range(2, 9))):
        lab.host(name)

    assert [host["scsi_id"] for host in lab.status()["targets"][0]["hosts"]] == [7, 6, 7, 4, 3, 2, 1, 0, 8, 9]


@pytest.mark.parametrize("reset", ["lun", "warm", "cold"])
def test_a_reset_ends_the_reservation_and_every_initiator_hears_of_it_once(hosts, model, reset):
    a, b, c = hosts(model)
    a.reserve().check()

    assert (
        b.lun_reset() if reset == "lun" else b.target_reset(cold=reset == "cold")
    ) == TaskResponse.FUNCTION_COMPLETE

    if reset == "cold":
        assert len(messages(hosts.lab, "logout")) == 3
        a, b, c = (hosts.lab.host(host.name, isid=host.isid, clear_attentions=False) for host in (a, b, c))
    for host in (a, b, c):
        told = host.test_unit_ready().sense
        assert (told.key, told.asc) == (6, 0x29)
        assert host.test_unit_ready() == GOOD


def test_a_lun_reset_leaves_the_other_luns_alone(scsi_lab):
    a, b = scsi_lab.host("a", lun=SDLT), scsi_lab.host("b", lun=SDLT)
    a.reserve().check()

    b.at(DLT).lun_reset()

    assert (a.test_unit_ready(), b.test_unit_ready()) == (GOOD, CONFLICT)


def test_a_restart_ends_the_reservation(hosts):
    a, _, _ = hosts("dlt8000", keep_on_disconnect=True)
    a.reserve().check()

    hosts.lab.restart()

    assert hosts.lab.host("b").reserve() == GOOD


@pytest.mark.parametrize("leave", [Host.logout, Host.disconnect])
@pytest.mark.parametrize("third_party", [None, 5])
def test_the_makers_logout_or_lost_connection_ends_it(hosts, leave, third_party):
    a, b, _ = hosts("dlt8000")
    a.reserve(third_party=third_party).check()

    leave(a)

    assert b.reserve() == GOOD


def test_the_named_devices_logout_does_not_end_it(hosts):
    a, b, c = hosts("dlt8000")
    a.reserve(third_party=6).check()

    b.logout()

    assert c.test_unit_ready() == CONFLICT


def test_keep_on_disconnect_keeps_it_for_the_same_isid(hosts):
    a, b, _ = hosts("dr706s", keep_on_disconnect=True)
    a.reserve().check()

    a.disconnect()

    assert b.reserve() == CONFLICT
    assert hosts.lab.host("a").test_unit_ready() == CONFLICT
    assert a.login().release() == GOOD
    assert b.reserve() == GOOD


def test_a_holder_is_a_name_and_an_isid_and_the_conflict_says_so(hosts):
    a, b, _ = hosts("dlt8000")
    a.reserve().check()

    assert (hosts.lab.host("a").rewind(), b.rewind()) == (CONFLICT, CONFLICT)

    namesake, stranger = hosts.lab.conflicts()
    assert namesake["only_isid_differs"] and "match_by: name" in namesake["message"]
    assert not stranger["only_isid_differs"]


def test_match_by_name_makes_one_holder_of_all_a_names_sessions(hosts):
    a, b, _ = hosts("dlt8000", match_by="name")
    again = hosts.lab.host("A")
    a.reserve().check()

    assert again.rewind() == GOOD
    a.logout()
    assert b.rewind() == CONFLICT
    again.logout()
    assert b.rewind() == GOOD


def test_a_conflict_carries_its_reason_as_data_and_as_one_log_line(serve):
    server = serve()
    a, b = server.host("a", lun=DLT), server.host("b", lun=DLT)
    a.reserve().check()

    b.write_filemarks()

    (event,) = server.control.conflicts()
    expected = {
        "initiator": b.name,
        "isid": b.isid,
        "scsi_id": 6,
        "target": TARGET,
        "lun": DLT,
        "opcode": 0x10,
    }
    expected |= {"command": "WRITE FILEMARKS", "rule": "unit-reserved", "held": "a unit reservation"}
    assert event.items() >= expected.items()
    assert event["holders"] == [{"initiator": a.name, "isid": a.isid, "port": 1, "scsi_id": 7}]
    assert event["since"] <= event["time"]
    assert [line.endswith(event["message"]) for line in server.log.splitlines() if "CONFLICT" in line] == [
        True
    ]


def test_a_command_that_conflicts_has_no_effect(hosts):
    a, b, _ = hosts("dlt8000")
    a.write(b"first").check()
    a.reserve().check()

    assert [b.rewind(), b.write(b"second"), b.set_block_length(512), b.unload()] == [CONFLICT] * 4

    assert a.read_position().value == 1
    assert a.mode_sense(0).data[9:12] == bytes(3)


def test_the_order_of_checks(start_lab):
    lab = start_lab(alone("dlt8000"))
    a, b = lab.host("a"), lab.host("b", clear_attentions=False)
    a.set_block_length(512).check()
    a.unload().check()
    a.reserve().check()
    bad_space = "11 07 00 00 01 00"

    assert b.at(9).command(bad_space) == sense("5/25/00")
    assert b.command(bad_space) == sense("6/29/00")
    assert b.command(bad_space) == CONFLICT
    assert b.command("C7 00 00 00 00 00") == CONFLICT
    a.release().check()
    assert b.command(bad_space) == sense("6/2A/01")
    assert b.command(bad_space) == INVALID_FIELD
    assert b.command("C7 00 00 00 00 00") == INVALID_OPCODE
    assert b.space(1) == sense("2/3A/00")


def test_a_reserved_library_can_still_be_found(scsi_lab):
    a = scsi_lab.host("a")
    for lun in LUNS.values():
        a.at(lun).reserve().check()

    assert scsi_lab.host("b").report_luns().value == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("model", "cdb", "expected"),
    [
        ("dr706s", "16 01 00 00 00 00", INVALID_FIELD),
        ("dr706s", "16 00 01 00 00 00", INVALID_FIELD),
        ("dr706s", "16 00 00 00 08 00", INVALID_FIELD),
        ("dr706s", "17 01 00 00 00 00", INVALID_FIELD),
        ("dr706s", "16 80 00 00 00 00", GOOD),  # A SCSI-2 host's LUN bits.
        ("dr706s", "56 00 00 00 00 00 00 00 00 00", INVALID_OPCODE),
        ("dr706s", "5E 00 00 00 00 00 00 00 00 00", INVALID_OPCODE),
        ("dx-series", "56 00 00 00 00 00 00 00 00 00", INVALID_OPCODE),
        ("dx-series", "5F 00 00 00 00 00 00 00 00 00", INVALID_OPCODE),
        ("dlt8000", "56 00 00 00 00 00 00 00 00 00", GOOD),
        ("dlt8000", "56 12 00 00 00 00 00 00 04 00", INVALID_FIELD),  # LongID needs 8 bytes.
        ("sdlt600", "56 01 00 00 00 00 00 00 00 00", INVALID_FIELD),
        ("sdlt600", "56 00 55 00 00 00 00 00 00 00", GOOD),
        ("sdlt600", "56 12 00 00 00 00 00 00 04 00", INVALID_FIELD),
        ("ait3", "16 1C 00 00 00 00", INVALID_FIELD),
        ("ait3", "56 12 00 00 00 00 00 00 00 00", INVALID_FIELD),
    ],
)
def test_each_models_own_field_checks(hosts, model, cdb, expected):
    a, b, _ = hosts(model)

    assert a.command(cdb) == expected
    assert b.test_unit_ready() == (CONFLICT if expected is GOOD else GOOD)


@pytest.mark.parametrize("model", ["sdlt600", "ait3"])
def test_long_id_takes_the_id_from_the_parameter_list_and_ignores_the_cdbs(hosts, model):
    a, b, c = hosts(model)

    assert a.command("56 12 00 06 00 00 00 00 08 00", data=(5).to_bytes(8)) == GOOD
    assert (b.test_unit_ready(), c.test_unit_ready()) == (CONFLICT, GOOD)
    assert a.command("57 12 00 06 00 00 00 00 08 00", data=(5).to_bytes(8)) == GOOD
    assert b.test_unit_ready() == GOOD


@pytest.mark.parametrize("model", DRIVES)
def test_the_two_sizes_are_one_reservation(hosts, model):
    a, b, _ = hosts(model)
    a.command("56 00 00 00 00 00 00 00 00 00").check()

    assert b.reserve() == CONFLICT
    a.command("17 00 00 00 00 00").check()
    assert b.reserve() == GOOD


@pytest.mark.system
async def test_a_race_of_64_connections_has_exactly_one_winner_100_times_over(serve):
    from scsi_target import AsyncHost

    portal = serve(alone("dlt8000")).portal
    racers = [await AsyncHost(portal, TARGET, name=f"racer{n}").login() for n in range(64)]
    winners = set()

    for lap in range(100):
        order = racers[lap % 64 :] + racers[: lap % 64]
        results = await asyncio.gather(*(racer.reserve() for racer in order))
        assert sorted(result.status for result in results) == [GOOD] + [CONFLICT] * 63
        winner = order[results.index(GOOD)]
        winners.add(winner.name)
        assert await winner.release() == GOOD

    assert len(winners) > 1
    await asyncio.gather(*(racer.logout() for racer in racers))


def test_the_dlt8000_takes_a_long_id(hosts):
    """Its manual, page 5-208."""
    a, b, _ = hosts("dlt8000")

    assert a.reserve(third_party=6, size=10, long_id=True) == GOOD
    assert [a.rewind(), b.rewind()] == [CONFLICT, GOOD]
