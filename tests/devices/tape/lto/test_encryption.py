"""Keys, as `stenc` sets them. The sense codes are those of annex B."""

import base64
import hashlib
import json
import logging
import os
import struct

import pytest

from scsi_target import GOOD, CommandError, ConfigError, explore
from scsi_target.testing.scenario import Scenario
from tests.devices.tape.lto.support import contents, divide, fill, lto
from tests.devices.tape.test_durability import failing
from tests.support import sense
from tests.tapes import read_all

KEY, OTHER = hashlib.sha256(b"one").digest(), hashlib.sha256(b"two").digest()
NO_KEY, NOT_ENCRYPTED, WRONG_KEY = sense("7/74/01"), sense("7/74/02"), sense("7/74/03")
CHANGED, BAD_LIST = sense("6/2A/11"), sense("5/26/00")


def page(host, code, protocol=0x20):
    return host.command(struct.pack(">BBHxxIxx", 0xA2, protocol, code, 8192), read=8192).value


def set_page(host, head="40 00 02 02 01", key=KEY, tail=b""):
    """`head` is from byte 4 on: the scope and the lock, flags, both modes and the algorithm."""
    body = bytes.fromhex(head).ljust(14, b"\0") + len(key).to_bytes(2) + key + tail
    data = struct.pack(">HH", 0x10, len(body)) + body
    return host.command(struct.pack(">BBHxxIxx", 0xB5, 0x20, 0x10, len(data)), data=data)


def encrypts(host):
    host.clear_attentions()
    return page(host, 0x20)[5] == 2


def each_block(host, count):
    return [
        host.locate(number) and (result.data if (result := host.read()) else result.sense)
        for number in range(count)
    ]


def test_what_each_mode_reads_of_plain_blocks_and_those_of_two_keys(start, tmp_path):
    lab, tape, _ = start(data_dir=tmp_path)
    for key, block in ((None, b"plain"), (KEY, b"first"), (OTHER, b"second"), (None, b"plain")):
        assert all((tape.set_encryption(key), tape.write(block)))
    tape.set_encryption(KEY).check()
    lab.stop()
    _, tape, _ = start(data_dir=tmp_path)

    assert each_block(tape, 4) == [b"plain", NO_KEY, NO_KEY, b"plain"]
    tape.set_encryption(KEY).check()
    assert each_block(tape, 4) == [NOT_ENCRYPTED, b"first", WRONG_KEY, NOT_ENCRYPTED]
    tape.set_encryption(OTHER, mixed=True).check()
    assert each_block(tape, 4) == [b"plain", WRONG_KEY, b"second", b"plain"]
    set_page(tape, "40 00 02 00 01").check()  # It encrypts, but does not decrypt.
    assert each_block(tape, 2) == [b"plain", NO_KEY]


def test_a_refused_block_is_not_passed_and_not_sent(tape):
    assert all((tape.write(b"open"), tape.set_encryption(KEY), tape.write(b"shut"), tape.write_filemarks()))
    assert all((tape.set_encryption(None), tape.set_block_length(4), tape.rewind()))

    result = tape.read(12, blocks=3)

    assert (result, result.data, result.information, tape.read_position().value) == (NO_KEY, b"open", 2, 1)
    assert (tape.command("13 01 000001 00"), tape.space(1), tape.read().filemark) == (NO_KEY, GOOD, True)


def test_blocks_that_replace_encrypted_ones_are_what_their_writer_made_them(tape):
    divide(tape, 10, 0)
    tape.set_encryption(KEY).check()
    fill(tape, [b"secret"] * 2)
    tape.set_encryption(None).check()
    fill(tape, [], [b"plain", b"plain"])
    assert all((tape.set_encryption(KEY), tape.write(b"secret"), tape.set_encryption(None)))
    assert all(
        (
            tape.locate(1),
            tape.write(b"new"),
            tape.write(b"newer"),
            tape.locate(1, partition=0),
            tape.write(b"new"),
        )
    )

    assert each_block(tape, 2) == [NO_KEY, b"new"] and page(tape, 0x20)[12] & 0x08
    assert all((tape.rewind(), tape.erase())) and not page(tape, 0x20)[12] & 0x08
    assert contents(tape) == [[], [b"plain", b"new", b"newer"]]


def test_a_key_that_was_used_further_on_also_covers_blocks_written_before_that_place(tape):
    assert all((tape.write(b"plain"), tape.set_encryption(KEY), tape.write(b"secret")))

    assert all((tape.rewind(), tape.write(b"secret"), tape.set_encryption(None)))

    assert each_block(tape, 1) == [NO_KEY]


def test_a_block_is_not_stored_unless_its_label_is(tape, monkeypatch):
    assert all((tape.write(b"plain"), tape.set_encryption(KEY, mixed=True)))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", failing(5))
        assert tape.write(b"secret") == sense("3/0C/00")

    assert read_all(tape) == [b"plain"]


def test_the_status_pages_give_the_modes_and_the_keys_name(tape):
    name = b"\0\0\0\6monday"
    assert page(tape, 0, protocol=0)[6:] == b"\0\2\0\x20"
    capabilities = page(tape, 0x10)
    assert (capabilities[20], capabilities[30:32], capabilities[40:]) == (1, b"\0\x20", b"\0\1\0\x14")
    assert page(tape, 0x20)[4:12] == bytes(8)
    assert all(
        (
            tape.write(b"plain"),
            tape.set_encryption(KEY, name="monday"),
            tape.write(b"x"),
            tape.write_filemarks(),
        )
    )

    assert (page(tape, 0x20)[4:12], page(tape, 0x20)[24:]) == (bytes.fromhex("42 02 02 01 00000001"), name)
    blocks = [tape.locate(number) and page(tape, 0x21) for number in range(4)]
    assert [(each[11], each[12], each[16:]) for each in blocks] == [
        (0, 3, b""),
        (1, 5, name),
        (2, 2, b""),
        (3, 1, b""),
    ]
    assert all((tape.set_encryption(OTHER), tape.locate(1))) and page(tape, 0x21)[12] == 6


def test_a_key_for_all_reaches_every_host_that_has_none_of_its_own(start):
    lab, a, b = start()
    quiet = lab.host("quiet")
    assert not encrypts(b) and a.set_encryption(KEY)
    assert (b.test_unit_ready(), quiet.write(b"shared"), page(b, 0x20)[4]) == (CHANGED, GOOD, 0x02)

    b.set_encryption(OTHER, local=True).check()
    assert (each_block(b, 1), each_block(a, 1), page(b, 0x20)[4]) == ([WRONG_KEY], [b"shared"], 0x21)
    assert a.set_encryption(None) and (b.test_unit_ready(), each_block(quiet, 1)) == (GOOD, [NO_KEY])
    assert a.set_encryption(KEY) and b.set_encryption(None, local=True) and each_block(b, 1) == [NO_KEY]
    assert set_page(b, "00") and each_block(b, 1) == [b"shared"]
    assert (page(a, 0x20)[4], set_page(a, "00"), page(a, 0x20)[4]) == (0x42, GOOD, 0x02)

    b.set_encryption(OTHER, local=True).check()
    for host in (a, b):
        host.logout()
    assert each_block(lab.host("b"), 1) == [b"shared"]
    lab.reset(0)
    assert encrypts(quiet)
    lab.power_cycle(0)
    assert not encrypts(quiet)


def test_a_host_that_locks_itself_to_a_key_cannot_write_under_another(start):
    _, a, b = start()
    assert all((set_page(a, "41 00 02 02 01"), a.write(b"one"), b.set_encryption(OTHER)))

    assert [a.write(b"two") for _ in range(3)] == [CHANGED, sense("7/2A/13"), sense("7/2A/13")]
    assert all((a.set_encryption(KEY), a.write(b"two")))


def test_a_key_can_end_with_the_mount_the_reservation_or_a_preemption(start):
    _, a, b = start()
    mount, preemption, loss = (f"40 0{flag} 02 02 01" for flag in (4, 2, 1))
    assert (set_page(a, preemption), set_page(a, loss)) == (BAD_LIST, BAD_LIST)

    assert all((set_page(a), a.unload())) and encrypts(a) and set_page(a, mount) == BAD_LIST
    assert all((a.load(), set_page(a, mount), a.rewind())) and encrypts(a) and a.unload() and not encrypts(a)
    assert all((a.reserve(), set_page(a, loss))) and encrypts(a) and a.release() and not encrypts(a)
    b.clear_attentions()
    assert all((a.register(1), a.persistent_reserve(1, 3), set_page(a, preemption), b.register(2)))
    assert a.persistent_release(1, 3) and encrypts(a) and a.persistent_reserve(1, 3)
    assert b.preempt(2, 1, 3) and not encrypts(b)


def refusals(host):
    return [
        set_page(host, "60 00 02 02 01"),
        set_page(host, "40 00 01 02 01"),
        set_page(host, "40 00 02 01 01"),
        set_page(host, "40 00 02 02 00"),
        set_page(host, "40 00 02 02 01 02"),
        set_page(host, "40 08 02 02 01"),
        set_page(host, key=KEY + b"!"),
        set_page(host, tail=b"\0\0\0\x21" + bytes(33)),
        set_page(host, tail=b"\0\0\0\x20" + bytes(31)),
        set_page(host, tail=b"\1\0\0\0\0\0\0\0"),
        set_page(host, tail=b"\0"),
        set_page(host, "40 00 00 02 01", tail=bytes(4)),
    ]


def test_a_wrong_page_is_refused_and_changes_nothing(tape):
    assert refusals(tape) == [BAD_LIST] * 12
    assert tape.command(
        "B5 20 0010 00 00 00000014 00 00", data=bytes.fromhex("0010 0030").ljust(20, b"\0")
    ) == sense("5/1A/00")
    assert tape.command("A2 20 0030 00 00 00000100 00 00", read=256) == sense("5/24/00")
    assert not encrypts(tape)


def assert_has_no_key(written):
    for part in (KEY[start : start + 6] for start in range(27)):
        spellings = (
            part,
            part.hex().encode(),
            part.hex(" ").encode(),
            base64.b64encode(part),
            repr(part)[2:-1].encode(),
        )
        assert not [each for each in spellings if each.lower() in written.lower()]


def test_a_key_reaches_no_file_event_log_status_or_message(start_lab, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    lab = start_lab(lto() | {"trace": True}, data_dir=tmp_path)
    a, b = lab.host("a"), lab.host("b")
    results = [a.set_encryption(KEY, name="monday"), a.write(b"data"), a.write_filemarks(), *refusals(a)]
    results += [
        a.reserve(),
        b.set_encryption(KEY),
        a.release(),
        b.rewind(),
        b.set_encryption(OTHER),
        b.read(),
    ]
    lab.add_fault(sense="4/44/00", opcode=0xB5, times=1)
    a.clear_attentions()
    with pytest.raises(CommandError) as error:
        a.set_encryption(KEY).check()
    said = json.dumps(
        [lab.status(), lab.events(), str(error.value), [(repr(each), each.why) for each in results]]
    )
    replies = b"".join(page(b, code) for code in (0x20, 0x21)) + b"".join(each.sense_data for each in results)
    lab.stop()

    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())

    assert "SECURITY PROTOCOL OUT" in said and b"key_runs" in stored
    assert_has_no_key(said.encode() + caplog.text.encode() + replies + stored)


def test_a_scenario_shows_no_key_even_if_it_is_mistyped(tmp_path, run):
    path, step = tmp_path / "keys.yaml", "{host: a, do: set_encryption, with: {key: %s}, expect: 5/26/00}"
    path.write_text(f"lab: lto\nlun: 1\nhosts: [a]\nsteps: [{step % KEY.hex()}]")
    said = run("run", path, "--junit", tmp_path / "report.xml", status=1).stdout
    path.write_text(path.read_text().replace(KEY.hex(), KEY.hex() + "z"))
    with pytest.raises(ConfigError, match="expected bytes in hex") as error:
        Scenario(path)

    assert "set_encryption" in said
    assert_has_no_key(f"{said}{error.value}".encode() + (tmp_path / "report.xml").read_bytes())


def test_explore_finds_a_race_for_the_key_and_does_not_show_it():
    def backup(host):
        host.set_encryption(KEY).check()
        return host.write(b"a") or host.write(b"a")  # It takes any attention for a reason to try again.

    def check(host):
        host.set_encryption(KEY).check()
        return b"a" in each_block(host, 1)

    found = explore({"a": backup, "b": lambda host: host.set_encryption(OTHER)}, lab=lto(), check=check)

    assert found.failure.kind == "check" and "SECURITY PROTOCOL OUT" in str(found)
    assert_has_no_key(f"{found}{found!r}".encode())
