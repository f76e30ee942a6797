"""The name of a shipped lab stands for its file."""

from pathlib import Path

import pytest
import yaml

from scsi_target import ConfigError, explore
from scsi_target.configuration.load import load_config
from scsi_target.testing.scenario import Scenario
from tests.support import ROOT, alone, cli


def models(config):
    return [lun.model for lun in config.targets[0].luns.values()]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("file", sorted((ROOT / "config").glob("*.yaml")), ids=lambda file: file.stem)
def test_a_name_gives_the_lab_with_its_data_in_the_working_folder(file, tmp_path):
    config = load_config(file.stem)

    assert models(config) == models(load_config(file))
    assert config.data_dir == str(tmp_path / "scsi-data")


def test_a_file_of_that_name_wins_and_a_folder_does_not():
    Path("cluster").write_text(yaml.safe_dump(alone("ait3")))
    Path("small-tapes").mkdir()

    assert models(load_config("cluster")) == ["ait3"]
    assert models(load_config("small-tapes")) == ["dx-series", "dlt8000"]


def test_a_near_miss_is_named_and_a_longer_path_is_never_a_name():
    with pytest.raises(ConfigError, match=r"no file or shipped lab 'clustr'.*cluster"):
        load_config("clustr")
    with pytest.raises(ConfigError, match="cannot read labs/cluster"):
        load_config("labs/cluster")


def test_a_scenario_looks_beside_itself_first():
    Path("sub").mkdir()
    scenario = Path("sub/one.yaml")
    scenario.write_text("lab: cluster\nhosts: [a]\nsteps: [{host: a, do: inquiry, lun: 0}]")
    Path("cluster").write_text(yaml.safe_dump(alone("ait3")))
    assert models(Scenario(scenario).lab) == ["disk", "disk"]

    Path("sub/cluster").write_text(yaml.safe_dump(alone("dlt8000")))
    assert models(Scenario(scenario).lab) == ["dlt8000"]


@pytest.mark.scsi_lab("cluster")
def test_the_fixture_takes_a_name(scsi_lab):
    assert scsi_lab.host().report_luns().value == [0, 1]


def test_the_command_line_and_explore_take_a_name():
    assert cli("check", "cluster").stdout.count("model: disk") == 2
    assert explore({"a": lambda host: host.at(1).read_capacity().check()}, lab="cluster").runs == 1
