"""Scenario files and `scsi-target run`."""

import re
import signal
import subprocess
from xml.etree import ElementTree

import pytest
import yaml

from scsi_target import ConfigError
from scsi_target.testing.runner import play
from scsi_target.testing.scenario import Scenario
from tests.processes import started
from tests.support import CLI, DLT, ROOT, SDLT, alone, cli, unit_status, wait_until

SHIPPED = sorted((ROOT / "config/scenarios").glob("*.yaml"))


@pytest.fixture
def write(tmp_path):
    def make(*steps, head="lun: 1\nhosts: [a, b]"):
        """The first step is on line 4."""
        path = tmp_path / "mine.yaml"
        path.write_text(f"{head}\nsteps:\n" + "".join(f"  - {step}\n" for step in steps))
        return path

    return make


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_each_shipped_scenario_passes(path):
    report = play(Scenario(path))

    assert (report.failure, len(report.rows)) == (None, len(report.scenario.steps))


def test_demo_prints_a_timeline_with_a_column_for_each_host():
    lines = cli("demo").stdout.splitlines()

    heading = next(line for line in lines if "backup" in line and "restore" in line)
    assert next(line for line in lines if "RESERVATION CONFLICT" in line).index("RESERV") == heading.index(
        "restore"
    )
    assert lines[-1] == "PASSED 6 steps"


@pytest.mark.parametrize(
    ("step", "says"),
    [
        (
            "{host: b, do: rewind}",
            "expected GOOD, but got RESERVATION CONFLICT. .*test:a .* holds a unit reservation",
        ),
        ("{host: a, do: rewind, expect: [busy, 6/29/xx]}", "expected BUSY or 6/29/XX, but got GOOD"),
        ("{host: a, do: read, expect: 8/01/xx}", "but got CHECK CONDITION: END OF DATA"),
        ("{host: b, do: rewind, rule: third-party}", "the rule third-party, but it was unit-reserved"),
        ("{host: a, do: read_position, value: 3}", "expected the value 3, but got 0"),
        ("{host: a, do: inquiry, value: {product: SDLT600}}", "but got {'product': 'DLT8000'}"),
        (
            "{race: [{host: a, do: reserve}, {host: b, do: reserve}], winners: 2}",
            r"2 winner\(s\) of the race, but there were 1",
        ),
        ("{control: eject-disc, with: {lun: 1}}", "takes no discs"),
    ],
)
def test_a_mismatch_is_explained_and_ends_the_run(write, step, says):
    report = play(Scenario(write("{host: a, do: reserve}", step, "{host: a, do: release}")))

    assert len(report.rows) == 2
    assert re.search(rf"mine\.yaml:5: .*{says}", report.failure)


def test_a_terminal_that_has_only_ascii(write):
    path = write("{host: a, do: rewind}", head="name: Müller\nlun: 1\nhosts: [a]")

    assert cli("run", path, env={"PYTHONIOENCODING": "ascii"}).stdout.startswith("M\\xfcller")


def test_steps_that_operate_the_lab_and_log_in_again(write):
    steps = [
        "{control: hold, with: {lun: 1}}",
        "{host: a, do: Rewind, expect: Reservation Conflict}",
        "{control: power-cycle, with: {lun: 1}}",
        "{host: a, do: rewind, expect: power_on_occurred}",
        "{host: a, do: logout}",
        "{host: a, do: rewind, expect: connection_lost}",
        "{host: a, do: login}",
        "{host: a, do: read_reservation, value: null}",
        "{host: a, lun: 9, do: lun_reset, expect: lun_does_not_exist}",
    ]

    assert play(Scenario(write(*steps))).failure is None


@pytest.mark.parametrize(
    ("step", "says"),
    [
        ("{host: c, do: rewind}", "choose from a, b"),
        ("{host: a, do: rewnd}", "did you mean 'rewind'"),
        ("{host: a, do: rewind, expct: good}", "did you mean 'expect'"),
        ("{host: a, do: rewind, expect: conflict}", "did you mean 'reservation_conflict'"),
        ("{host: a, do: rewind, rule: reserved}", "did you mean 'unit-reserved'"),
        ("{host: a, do: reserve, with: {thirdparty: 5}}", "did you mean 'third_party'"),
        ("{host: a, do: reserve, with: {third_party: 9}}", "above 7"),
        ("{host: a, do: locate}", "missing a required argument: 'block'"),
        ("{host: a, do: command, with: {cdb: xyz}}", "not a CDB"),
        (
            "{host: a, do: persistent_reserve, with: {key: 1, type: exclusiv_access}}",
            "did you mean 'exclusive_access'",
        ),
        ("{host: a}", "exactly one of"),
        ("{race: [{host: a, do: rewind}]}", "two actions"),
        ("{fault: {drop: true}, expect: good}", "no meaning beside"),
        ("{control: rest, with: {lun: 1}}", "did you mean 'reset'"),
        ("{control: reset}", "'lun' is missing"),
    ],
)
def test_a_bad_scenario_names_its_cause_before_anything_runs(write, step, says):
    with pytest.raises(ConfigError, match=rf"mine\.yaml:5: .*{says}"):
        Scenario(write("{host: a, do: reserve}", step))


def test_a_failure_exits_1_and_junit_keeps_a_hostile_name_as_text(write, tmp_path):
    head = 'lun: 1\nhosts: {a: {initiator: "iqn.x:<b>[red]\\e[2J&"}, b: {}}'
    path = write("{host: a, do: reserve}", "{host: b, do: reserve}", head=head)

    done = cli("run", "fencing", path, "--junit", tmp_path / "out/report.xml", status=1)

    suite = ElementTree.parse(tmp_path / "out/report.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    for shown in (done.stdout, suite.find("testcase[@name='mine']/failure").get("message")):
        assert "iqn.x:<b>[red]\\x1b[2j&" in shown and "\x1b" not in shown


@pytest.mark.parametrize(
    "step", ["do: write, with: {text: data}", "do: rewind", "do: lun_reset", "do: command, with: {cdb: C7}"]
)
def test_on_another_target_writes_and_moves_need_a_flag(scsi_lab, write, step):
    path = write("{host: a, do: reserve}", f"{{host: a, {step}}}")

    done = cli("run", path, "--portal", scsi_lab.portal, status=1)

    assert "mine.yaml:5" in done.stderr and "--allow-writes" in done.stderr
    assert scsi_lab.events() == []


def test_portal_with_another_lun_and_the_control_api(scsi_lab):
    portal = ["--portal", scsi_lab.portal, "--allow-writes", "--lun", SDLT]

    cli("run", "demo", *portal)

    assert [unit_status(scsi_lab, lun)["cartridge"]["blocks"] for lun in (DLT, SDLT)] == [0, 1]
    assert "add --control" in cli("run", "faults", *portal, status=1).stderr
    cli("run", "faults", *portal[:3], "--control", scsi_lab.control_url)


def test_a_hazard_fails_a_scenario_only_if_it_says_so(write):
    steps = [
        "{host: a, do: write, with: {text: data}}",
        "{host: b, do: rewind}",
        "{host: a, do: write_filemarks}",
    ]

    assert play(Scenario(write(*steps))).failure is None
    strict = write(*steps, head="lun: 1\nhosts: [a, b]\nfail_on_hazard: true")
    assert "HAZARD overwrite" in play(Scenario(strict)).failure
    assert "did not come" in play(Scenario(write("{host: a, do: rewind, hazard: overwrite}"))).failure


def test_a_paused_step_has_its_outcome_when_it_is_resumed(write):
    steps = [
        "{host: a, do: rewind, pause: true, expect: task_aborted}",
        "{host: b, do: lun_reset}",
        "{resume: a}",
    ]

    assert play(Scenario(write(*steps))).failure is None
    assert "got GOOD" in play(Scenario(write(steps[0], steps[2]))).failure
    for wrong, says in (
        ([steps[0]], "no later step"),
        ([steps[2]], "no earlier step"),
        ([steps[0]] * 2, "is paused"),
    ):
        with pytest.raises(ConfigError, match=says):
            Scenario(write(*wrong))


def test_steps_that_wait_or_only_say_something_and_sense_as_people_write_it(write):
    steps = ["{note: hello}", "{wait: 10ms}", "{host: a, do: write, with: {text: x}, expect: 0x5/0x24/0x00}"]

    assert play(Scenario(write(*steps))).failure is None


def test_a_run_with_a_failed_scenario_ends_with_that(write):
    bad = write("{host: a, do: write, with: {text: x}}")

    lines = cli("run", bad, "demo", status=1).stdout.splitlines()

    assert lines[-1] == f"FAILED 1 of 2 scenarios: {bad}" and "a block has from 2 to" in "".join(lines)


def test_two_quick_ctrl_cs_leave_no_traceback_and_no_lab(write, tmp_path):
    (temporary := tmp_path / "tmp").mkdir()
    command = ["env", f"TMPDIR={temporary}", *CLI, "run", write("{wait: 1min}")]

    with started(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: list(temporary.rglob("cartridges/*.tap")))
        for _ in range(2):
            process.send_signal(signal.SIGINT)
        assert (process.stderr.read().strip(), process.wait()) == ("Aborted!", 1)

    assert list(temporary.iterdir()) == []


def test_a_scenario_writes_to_the_image_that_its_lab_names_as_the_manual_says(tmp_path):
    (tmp_path / "mine.raw").write_bytes(bytes(1024))
    step = {"host": "a", "do": "write_blocks", "with": {"lba": 1, "text": "hello"}}
    scenario = {"lab": alone("disk", image="mine.raw"), "lun": 0, "hosts": ["a"], "steps": [step]}
    (tmp_path / "write.yaml").write_text(yaml.safe_dump(scenario))

    cli("run", tmp_path / "write.yaml")

    assert (tmp_path / "mine.raw").read_bytes()[512:517] == b"hello"
    assert "the scenario's writes go to it" in (ROOT / "docs/scenarios.md").read_text()
