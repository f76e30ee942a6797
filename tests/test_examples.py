"""Every example in the manual runs, or says why it cannot. Those of the earlier releases still run too."""

import re
import shlex
import subprocess
import sys

import pytest
import yaml

from scsi_target.configuration.load import load_config
from scsi_target.testing.runner import play
from scsi_target.testing.scenario import Scenario
from tests.discs import MixedDisc
from tests.examples import EXAMPLES, aimed_at, examples_in, of_kind
from tests.support import ROOT, cli, need

KINDS = ("python", "yaml", "console", "sh system")
ADVICE = """Make each a block that the tests run by themselves:
    ```python       A file for pytest.
    ```yaml         A configuration or a scenario.
    ```console      Lines of `$ COMMAND`, each followed by lines that it prints, beside a default lab.
    ```sh system    A script for `bash -e`, beside a default lab. It runs only with --system.
Or put one of these on the line above its fence:
    <!-- Run by tests/FILE.py::TEST -->    That test gets the block's text from its fixture `example`.
    <!-- Not run: WHY IT CANNOT BE. -->"""


def objection_to(example):
    if test := re.fullmatch(r"Run by (\S+)::(\w+)", example.remark):
        path, name = ROOT / test[1], test[2]
        if not path.exists() or not re.search(rf"def {name}\([^)]*\bexample\b", path.read_text()):
            return f"{test[1]} has no {name} that takes the fixture `example`"
    elif re.match(r"Not run: \S", example.remark):
        for path in re.findall(r"\b(?:tests|benchmarks)/\S+\.py", example.remark):
            if not (ROOT / path).exists():
                return f"there is no {path}"
    elif example.remark or example.kind not in KINDS:
        return "it is neither run nor excused"
    return None


def test_every_block_is_run_or_says_why_not():
    objections = [f"{each.place}: {objection_to(each)}" for each in EXAMPLES if objection_to(each)]

    if objections:
        pytest.fail("\n".join([*objections, ADVICE]), pytrace=False)


@pytest.mark.parametrize(
    ("page", "accepted"),
    [
        ("```console\n$ ls\n```", True),
        ("<!-- Not run: it needs\nroot. -->\n```sh\nls\n```", True),
        ("```sh\nls\n```", False),
        ("```\nls\n```", False),
        ("- A list\n  ~~~sh\n  ls\n  ~~~", False),
        ("<!-- Not run: it needs root. -->\nText\n<!-- More -->\n```python\n```", False),
        ("<!-- Not run: -->\n```sh\nls\n```", False),
        ("<!-- Not run: tests/test_gone.py does the same. -->\n```sh\nls\n```", False),
        ("<!-- Run by tests/test_docs.py::test_every_link_leads_somewhere -->\n```sh\nls\n```", False),
    ],
)
def test_a_new_block_is_noticed(page, accepted):
    (block,) = examples_in(page, "new.md")

    assert (objection_to(block) is None) == accepted


def test_the_python_examples_pass(tmp_path):
    blocks = [each.values[0] for each in of_kind("python")]
    for each in of_kind("python"):
        (tmp_path / f"test_{re.sub('[^a-zA-Z0-9]', '_', each.id)}.py").write_text(each.values[0])

    command = [sys.executable, "-m", "pytest", "--asyncio-mode=auto", "--strict-markers"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert done.returncode == 0 and f"{''.join(blocks).count('def test_')} passed" in done.stdout, done.stdout


@pytest.mark.parametrize("block", of_kind("yaml"))
def test_the_yaml_examples_work(block, tmp_path, monkeypatch):
    path, content = tmp_path / "example.yaml", yaml.safe_load(block)
    path.write_text(block)
    if "steps" in content:
        assert play(Scenario(path)).failure is None
    else:
        MixedDisc(tmp_path).path.rename(tmp_path / "install.cue")
        (tmp_path / "old.tap").touch()
        (tmp_path / "target.secret").write_text("one secret")
        monkeypatch.setenv("HOST_SECRET", "another secret")
        assert list(load_config(path).targets[0].luns) == list(content["targets"][0]["luns"])


@pytest.mark.parametrize("block", of_kind("console"))
def test_the_console_examples_work(block, scsi_lab, tmp_path, monkeypatch):
    assert block.startswith("$ ")
    (tmp_path / "notes.txt").write_text("some notes")
    monkeypatch.setenv("SCSI_TARGET_CONTROL", scsi_lab.control_url)

    for step in re.split(r"(?m)^\$ ", aimed_at(scsi_lab, block))[1:]:
        command, *expected = step.splitlines()
        program, *arguments = shlex.split(command)
        if program == "scsi-target":
            printed = cli(*arguments, cwd=tmp_path).stdout
        else:
            need(program)
            printed = subprocess.check_output([program, *arguments], cwd=tmp_path, text=True)
        assert set(expected) <= set(printed.splitlines()), printed


def test_the_entry_point_is_that_of_the_plug_in_which_the_tests_install(example):
    assert example in (ROOT / "tests/plugin/pyproject.toml").read_text()
