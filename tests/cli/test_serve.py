"""serve, check and health, and the help."""

import re
import socket
import subprocess

import click
import pytest
import yaml

from tests.cli.verbs import COMMANDS
from tests.support import CLI, TARGET, Server, alone, cli, config

FREE = ["--listen", "127.0.0.1:0", "--control", "127.0.0.1:0"]


def test_the_ready_line_has_the_real_ports_and_health_logs_in_without_a_trace(serve):
    server = serve()

    assert re.fullmatch(
        r"ready iscsi=127\.0\.0\.1:[1-9]\d* control=http://127\.0\.0\.1:[1-9]\d*\n", server.ready
    )
    assert cli("health", "--listen", server.portal).stdout == f"healthy: {TARGET} has 5 LUN(s)\n"
    server.host()
    assert [event["scsi_id"] for event in server.control.events()] == [7]
    server.kill()
    assert "cannot connect" in cli("health", "--listen", server.portal, status=1).stderr


def test_settings_come_from_the_environment(serve, tmp_path):
    (tmp_path / "env.yaml").write_text(yaml.safe_dump(alone("ait3")))

    server = serve(
        env={
            "SCSI_TARGET_CONFIG": str(tmp_path / "env.yaml"),
            "SCSI_TARGET_ADVERTISE": "lab:1",
            "SCSI_TARGET_TRACE": "1",
        }
    )

    assert server.host().discover() == {TARGET: ["lab:1"]}
    assert "LUN 0 (ait3): REPORT LUNS" in server.log


def test_a_locked_data_folder_and_a_busy_port_are_plain_errors(serve, tmp_path):
    server = serve()
    assert (
        f"locked by process {server.process.pid}"
        in cli("serve", *FREE, "--data-dir", server.data_dir, status=1).stderr
    )

    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        for flag in ("--listen", "--control"):
            done = cli("serve", *FREE, flag, address, "--data-dir", tmp_path / "other", status=1)
            assert f"on {address}: the port is in use; choose another address with {flag}" in done.stderr
            assert done.stdout == ""


def test_check_prints_the_resolved_configuration_and_both_warn_of_luns_that_linux_would_miss(serve, tmp_path):
    server = serve(config({0: {"model": "DLT8000"}, 2: {"model": "ait3"}}))

    done = cli("check", tmp_path / "lab.yaml")

    resolved = yaml.safe_load(done.stdout)
    assert (resolved["listen"], resolved["data_dir"]) == ("127.0.0.1:3260", str(tmp_path / "scsi-data"))
    assert resolved["targets"][0]["luns"][0]["model"] == "dlt8000"
    assert "Linux will not find LUN 2" in done.stderr and "Linux will not find LUN 2" in server.log


@pytest.mark.parametrize("verb", ["check", "serve"])
def test_a_configuration_mistake_goes_to_stderr(tmp_path, verb):
    (tmp_path / "lab.yaml").write_text(yaml.safe_dump(config({0: {"model": "dlt800"}})))

    done = cli(verb, tmp_path / "lab.yaml", status=1)

    assert done.stdout == "" and re.fullmatch(
        r"Error: .*lab\.yaml:4: .*did you mean 'dlt8000'\?\n", done.stderr
    )


@pytest.mark.parametrize("command", COMMANDS.values(), ids=lambda command: command.name)
def test_every_command_has_help_with_examples(command):
    assert "Examples:\n    scsi-target " in command.get_help(click.Context(command))


def test_no_summary_is_cut_short_in_a_list_of_commands():
    groups = [each for each in COMMANDS.values() if isinstance(each, click.Group)]
    lists = [
        each.get_help(click.Context(each, terminal_width=78)).partition("Commands:")[2] for each in groups
    ]

    assert [line for each in lists for line in each.splitlines() if line.endswith("...")] == []


def test_version():
    assert re.fullmatch(r"scsi-target \d+\.\d+\.\d+\n", cli("--version").stdout)


def test_serve_starts_without_the_modules_that_it_may_never_need(tmp_path):
    with Server(tmp_path, env={"PYTHONVERBOSE": "1"}) as server:
        imported = set(re.findall(r"^import 'scsi_target\.(\S+)'", server.log, re.MULTILINE))

    assert {"cli.serve", "iscsi.server", "media.disc.source"} <= imported
    assert imported & {"cli.watch", "cli.explore", "initiator", "linux", "media.disc.cue"} == set()


def test_a_new_process_suggests_a_verb_from_any_module():
    done = subprocess.run([*CLI, "explor"], capture_output=True, text=True)

    assert done.returncode == 2 and "'explore'" in done.stderr
