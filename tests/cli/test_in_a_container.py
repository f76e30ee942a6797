"""What the image relies on: its health check, and the warnings for what its variables override."""

import socket
import subprocess
import sys

import pytest
import yaml

from scsi_target.initiator import health_check
from tests.processes import started
from tests.support import CLI, alone

CHECK = [sys.executable, "-m", health_check.__name__]


@pytest.mark.parametrize(
    "chap", [{}, {"discovery_chap": {"user": "u", "secret_env": "SECRET"}}], ids=["open", "CHAP"]
)
def test_the_health_check_needs_no_secret_and_leaves_no_trace(start_lab, monkeypatch, capsys, chap):
    monkeypatch.setenv("SECRET", "one that the check lacks")
    lab = start_lab(alone("ait3") | chap)
    portal = lab.portal

    health_check.main(f"{portal.replace('127.0.0.1', '0.0.0.0')},127.0.0.1:0")

    assert capsys.readouterr().out == f"healthy: {portal} takes logins\n"
    lab.host()
    assert [event["scsi_id"] for event in lab.events()] == [7]
    lab.stop()
    with pytest.raises(SystemExit, match="unhealthy: no answer from"):
        health_check.main(portal)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"", "did not answer as an iSCSI target"),
        (b"HTTP/1.1 400 Bad Request\r\n".ljust(48, b"\0"), "did not answer as an iSCSI target"),
        (b"\x23" + bytes(35) + b"\x03\x01" + bytes(10), "refused the login (0301h)"),  # RFC 7143, 11.13.5.
    ],
    ids=["nothing", "HTTP", "service unavailable"],
)
def test_an_open_port_is_not_enough_to_be_healthy(answer, cause):
    with socket.create_server(("127.0.0.1", 0)) as server:
        command = [*CHECK, f"127.0.0.1:{server.getsockname()[1]}"]
        with started(command, stderr=subprocess.PIPE, text=True) as check, server.accept()[0] as connection:
            connection.sendall(answer)
            connection.shutdown(socket.SHUT_WR)

            assert cause in check.communicate()[1] and check.returncode == 1


def test_the_health_check_imports_nothing_heavy(scsi_lab):
    done = subprocess.run(
        [CHECK[0], "-X", "importtime", *CHECK[1:], scsi_lab.portal], capture_output=True, text=True
    )

    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "socket" in imported
    assert imported & {"asyncio", "bitstruct", "click", "dataclasses", "logging", "msgspec", "yaml"} == set()


@pytest.mark.parametrize(
    ("in_file", "warnings"),
    [
        ({}, []),
        (
            {"listen": ["127.0.0.1:3260", "127.0.0.1:3270"]},
            ["SCSI_TARGET_LISTEN replaces the file's `listen`", "set it to 127.0.0.1:3260,127.0.0.1:3270"],
        ),
        (
            {"listen": "127.0.0.1:3300", "data_dir": "mine"},
            ["set it to 127.0.0.1:3300", "SCSI_TARGET_DATA_DIR replaces the file's `data_dir`"],
        ),
    ],
    ids=["defaults", "two ports", "a port and a folder"],
)
def test_serve_warns_when_a_variable_replaces_what_the_file_asks_for(
    tmp_path, monkeypatch, in_file, warnings
):
    (tmp_path / "lab.yaml").write_text(yaml.safe_dump(alone("ait3") | in_file))
    for name, value in {
        "LISTEN": "127.0.0.1:0",
        "CONTROL": "127.0.0.1:0",
        "DATA_DIR": tmp_path / "data",
    }.items():
        monkeypatch.setenv(f"SCSI_TARGET_{name}", str(value))

    with started(
        [*CLI, "serve", tmp_path / "lab.yaml"], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as server:
        assert server.stdout.readline().startswith("ready ")
        server.terminate()
        said = server.communicate()[1]

    assert [each for each in warnings if each not in said] == [] and ("WARNING" in said) == bool(warnings)
