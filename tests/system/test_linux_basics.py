"""The default lab under open-iscsi and Linux's st, ch and sr drivers."""

import hashlib
import re

import pytest

from scsi_target.configuration.load import load_config
from scsi_target.configuration.warnings import linux_warnings
from scsi_target.media.disc.mastering import DEMO_FILES
from scsi_target.network.address import Address
from tests.support import (
    CDROM,
    CHANGER,
    DLT,
    DRIVES,
    LUNS,
    SDLT,
    TARGET,
    alone,
    cli,
    config,
    messages,
    wait_until,
)

CONFLICT = 24  # The exit status of sg3_utils for RESERVATION CONFLICT.


def test_discovery_and_login_find_all_five_devices_with_a_clean_kernel_log(guest, connect):
    _, nodes = connect()

    listing = guest.run("lsscsi")
    for line in (
        r"mediumx +ATL +P1000    6220050 .*/dev/sch",
        r"tape +QUANTUM +DLT8000 .*/dev/st",
        r"tape +QUANTUM +SDLT600 .*/dev/st",
        r"tape +SONY +SDX-800V .*/dev/st",
        r"cd/dvd +PIONEER +CD-ROM DR-706S .*/dev/sr",
    ):
        assert re.search(line, listing), listing
    assert sorted(nodes) == [0, 1, 2, 3, 4]
    log = guest.kernel_log()
    # Linux notes each new session's unit attention as a warning. And ch lists any changer's drives
    # with KERN_CONT, which the device logger takes for the level of an error. It looks for them at the
    # LUNs that the changer gives, before Linux has scanned those.
    routine = r"Power-on or device reset occurred|\[ch\d+\] (ID 0, LUN [123], *$|Huh\? device not found)"
    unusual = [line for line in log.splitlines() if not re.search(routine, line)]
    assert [line for line in unusual if re.match(r"kern +:(emerg|alert|crit|err|warn)", line)] == []
    assert not re.search(r"(?i)error|fail|sense key|illegal", log), log


def test_tar_writes_two_archives_to_each_drive_and_verifies_the_second(guest, connect):
    _, nodes = connect()
    guest.run("mkdir -p one two; head -c 300000 /dev/urandom >one/a; head -c 3000000 /dev/urandom >two/b")

    for lun in DRIVES.values():
        listed = guest.run(f"""
            export TAPE={nodes[lun]}
            mt rewind; tar -c one; tar -b 2048 -c two
            mt rewind; mt fsf 1; tar -b 2048 -dv
        """)
        assert listed.split() == ["two/", "two/b"]
    assert "differ" in guest.run(
        f"export TAPE={nodes[DLT]}; echo >two/b; mt asf 1; tar -b 2048 -d", fails=True
    )


def test_a_cartridge_keeps_its_data_through_moves_and_a_restart(guest, serve):
    server = serve()
    guest.reach(server)
    nodes = guest.log_in()
    read_back = "mt -f {0} rewind; dd if={0} bs=64k status=none"
    guest.run(f"mt -f {nodes[DLT]} rewind; echo kept | dd of={nodes[DLT]} status=none")

    guest.run(f"mtx -f {nodes[CHANGER].sg} unload 1 0; mtx -f {nodes[CHANGER].sg} load 4 0")
    assert "Input/output error" in guest.run(read_back.format(nodes[DLT]), fails=True)
    guest.run(f"mtx -f {nodes[CHANGER].sg} unload 4 0; mtx -f {nodes[CHANGER].sg} load 1 0")
    assert guest.run(read_back.format(nodes[DLT])) == "kept\n"

    guest.run(f"mtx -f {nodes[CHANGER].sg} unload 12 0")
    guest.log_out()
    server.process.terminate()
    assert server.process.wait() == 0
    guest.reach(serve())
    nodes = guest.log_in()
    assert re.search(
        r"Storage Element 12:Full :VolumeTag=DLT001", guest.run(f"mtx -f {nodes[CHANGER].sg} status")
    )
    guest.run(f"mtx -f {nodes[CHANGER].sg} load 12 0")
    assert guest.run(read_back.format(nodes[DLT])) == "kept\n"


def test_the_cdrom_mounts_and_its_files_read_back(guest, connect):
    _, nodes = connect()

    sums = guest.run(f"mount -t iso9660 -o ro {nodes[CDROM]} /mnt; cd /mnt; sha256sum *")

    assert dict(line.split()[::-1] for line in sums.splitlines()) == {
        name: hashlib.sha256(content).hexdigest() for name, content in DEMO_FILES.items()
    }


def test_on_each_device_a_second_host_conflicts_until_the_first_releases(guest, connect):
    _, first = connect()
    second = guest.log_in("second")

    for lun in LUNS.values():
        a, b = first[lun].sg, second[lun].sg
        statuses = guest.run(f"""
            set +e; sg_turs {a} >/dev/null 2>&1; sg_turs {b} >/dev/null 2>&1
            for step in "{a} 16" "{b} 00" "{b} 16" "{a} 17" "{b} 00"; do
                sg_raw $step 00 00 00 00 00 >/dev/null 2>&1; echo $?
            done
        """)
        assert list(map(int, statuses.split())) == [0, CONFLICT, CONFLICT, 0, 0], lun


def test_linux_puts_the_lun_in_byte_1_for_scsi_2_devices_only(guest, connect):
    lab, nodes = connect()
    lab.trace()

    guest.run("; ".join(f"sg_inq {nodes[lun].sg}" for lun in LUNS.values()))

    sent = {
        (event["lun"], int(event["cdb"][2:4], 16) >> 5)
        for event in lab.events()
        if event["kind"] == "command"
    }
    assert sent == {(0, 0), (1, 1), (2, 0), (3, 0), (4, 4)}


@pytest.mark.parametrize(
    ("luns", "first", "found"),
    [
        ([0, 1, 3], {}, [0, 1]),
        (range(10), {}, list(range(8))),
        ([0, 1, 3, 9], {"version": 3}, [0, 1, 3, 9]),
        ([2, 5], {}, [2, 5]),
    ],
    ids=["gap", "more than eight", "version override", "no LUN 0"],
)
def test_check_warns_of_exactly_the_layouts_that_linux_does_not_find(connect, luns, first, found):
    layout = config({lun: {"model": "dlt8000", **(first if lun == 0 else {})} for lun in luns})

    _, nodes = connect(layout)

    assert sorted(nodes) == found
    missed = ", ".join(str(lun) for lun in luns if lun not in found)
    assert [re.search(r"find LUN ([\d, ]+)\.", w)[1] for w in linux_warnings(load_config(layout))] == [
        missed
    ] * bool(missed)


def test_sg_persist_fences_a_host_and_its_tape_write_fails(guest, connect):
    lab, first = connect()
    a, b = first[SDLT], guest.log_in("second")[SDLT]
    out = "sg_persist --no-inquiry --out"
    guest.run(f"""
        mt -f {a} rewind; mt -f {b} rewind
        {out} --register --param-sark=0xa {a.sg}; {out} --register --param-sark=0xb {b.sg}
        {out} --reserve --param-rk=0xa --prout-type=5 {a.sg}
        echo first | dd of={a} status=none
        {out} --preempt-abort --param-rk=0xb --param-sark=0xa --prout-type=5 {b.sg}
    """)

    assert "error writing" in guest.run(f"echo fenced | dd of={a}", fails=True)

    state = guest.run(f"sg_persist -n --read-keys {b.sg}; sg_persist -n --read-reservation {b.sg}")
    assert "1 registered reservation key" in state and "Key=0xb" in state and "registrants only" in state
    assert guest.run(
        f"mt -f {b} rewind; dd if={b} bs=1k status=none; dd if={b} bs=1k status=none || true"
    ).startswith("first\n")
    assert any(e["command"] == "WRITE" and e["rule"] == "registrants-only" for e in lab.conflicts())


def test_sg_persist_reads_the_full_status_and_moves_a_reservation(guest, connect):
    _, nodes = connect(alone("sdlt600", reservations="spc3"))
    a, b = nodes[0].sg, guest.log_in("second")[0].sg

    report = guest.run(f"""
        sg_turs {a} || true; sg_turs {b} || true
        sg_persist -n --out --register --param-sark=0xa --param-aptpl {a}
        sg_persist -n --out --reserve --param-rk=0xa --prout-type=3 {a}
        sg_persist -n --report-capabilities {a}
        sg_persist -n --out --register-move --param-rk=0xa --param-sark=0xb --param-unreg --prout-type=3 \\
            --relative-target-port=1 --transport-id=iqn.2026-12.test:second {a}
        sg_persist -n --read-full-status {b}
    """)

    assert "Persist Through Power Loss Active(PTPL_A): 1" in report
    assert re.search(
        r"(?s)Key=0xb.*Reservation holder.*Exclusive Access.*iqn.2026-12.test:second,i,0x00023d", report
    )
    assert "Key=0xa" not in report


def test_tar_fails_on_a_pretend_hosts_reservation_and_events_say_why(guest, connect):
    lab, nodes = connect()
    guest.run(f"mt -f {nodes[DLT]} rewind")
    cli("hold", DLT, "--initiator", "iqn.2026-12.test:rival", "--control", lab.control_url)

    assert "tar: " in guest.run(f"tar -cf {nodes[DLT]} /etc/hostname", fails=True)

    said = cli("events", "--control", lab.control_url).stdout
    assert re.search(
        r"CONFLICT for .* from iqn.2026-12.test:guest .*test:rival .* holds a unit reservation", said
    )
    cli("release", DLT, "--initiator", "iqn.2026-12.test:rival", "--control", lab.control_url)
    guest.run(f"tar -cf {nodes[DLT]} /etc/hostname")


def test_open_iscsi_logs_in_with_mutual_chap_and_digests_and_recovers_from_a_cut(
    guest, start_lab, monkeypatch
):
    monkeypatch.setenv("HOST_SECRET", "the-hosts-secret")
    monkeypatch.setenv("TARGET_SECRET", "the-targets-secret")
    secured = alone("dlt8000")
    secured["targets"][0]["chap"] = {
        "user": "u",
        "secret_env": "HOST_SECRET",
        "mutual": {"user": "t", "secret_env": "TARGET_SECRET"},
    }
    lab = start_lab(secured)
    settings = {f"node.conn[0].iscsi.{kind}Digest": "CRC32C" for kind in ("Header", "Data")}
    guest.reach(lab)
    tape = guest.log_in(settings=settings)[0]

    assert guest.run("cat /sys/class/iscsi_connection/*/{header,data}_digest").split() == ["1", "1"]
    guest.run(
        f"head -c 1000001 /dev/urandom >sent; mt -f {tape} rewind; dd if=sent of={tape} bs=1M status=none"
    )
    lab.drop("iqn.2026-12.test:guest")
    wait_until(lambda: len(messages(lab, "login")) == 2, 60)
    guest.run(f"await mt -f {tape} rewind; dd if={tape} bs=1M status=none | cmp - sent")

    node = f"iscsiadm -m node -T {TARGET}"
    guest.run(f"{node} --logout")
    for algorithm in ("MD5", "SHA1", "SHA256", "SHA3-256"):
        guest.run(
            f"{node} -o update -n node.session.auth.chap_algs -v {algorithm}; {node} --login; {node} --logout"
        )
    guest.run(f"{node} -o update -n node.session.auth.password -v not-the-secret; {node} --login", fails=True)
    assert "CHAP user or secret is wrong" in messages(lab, "warning")[-1]


@pytest.mark.parametrize("advertise", ["socket", "none", "127.0.0.1:13260"])
def test_discovery_then_login_works_also_behind_a_remapped_port(guest, start_lab, advertise):
    lab = start_lab(alone("ait3") | {"advertise": advertise})
    portal = Address.parse(lab.portal)
    port = {"socket": portal.port, "none": 13261}.get(advertise, 13260)
    guest.reach(lab)
    guest.guest.reach({port: portal})

    listing = guest.run(f"iscsiadm -m discovery -t st -p 127.0.0.1:{port}; iscsiadm -m node --login; lsscsi")

    assert f"127.0.0.1:{port}," in listing and "SDX-800V" in listing


def test_a_rewind_that_takes_a_minute_loses_no_ping_and_holds_up_no_other_lun(guest, start_lab):
    guest.reach(lab := start_lab())
    nodes = guest.log_in(
        settings={f"node.conn[0].timeo.noop_out_{what}": "5" for what in ("interval", "timeout")}
    )
    guest.run(f"mt -f {nodes[DLT]} rewind")
    guest.kernel_log()
    lab.add_fault(lun=DLT, opcode="rewind", delay=60, times=1)

    order = guest.run(
        f"(mt -f {nodes[DLT]} rewind; echo slow) & sleep 15; mt -f {nodes[SDLT]} rewind; echo other; wait"
    )

    assert order.split() == ["other", "slow"]
    assert not re.search(r"ping timeout|conn error", guest.kernel_log())
    assert len(messages(lab, "login")) == 1
