"""Configurations as people write them, and their mistakes."""

import json

import jsonschema
import pytest
import yaml

from scsi_target import ConfigError
from scsi_target.configuration.load import dump_config, load_config
from scsi_target.configuration.schema import json_schema
from scsi_target.configuration.warnings import linux_warnings
from tests.support import LUNS, ROOT, config

HEAD = "targets:\n  - name: iqn.2026-12.test:lab\n    luns:\n"
EXAMPLES = sorted((ROOT / "config").glob("*.yaml"))


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "lab.yaml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "lab.yaml")

    return read


def luns(*lines):
    """The first of `lines` is line 4."""
    return HEAD + "".join(f"      {line}\n" for line in lines)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_file_means_what_its_author_meant(load, encoding, newline):
    text = "# Müller's lab\n" + luns(
        "010: {model: DLT8000, revision: 0119, cartridge: {barcode: 000010, capacity: 1.5 MB, read_only: Yes}}"
    )

    drive = load(text.replace("\n", newline), encoding).targets[0].luns[10]

    cartridge = drive.cartridge
    assert (drive.model, drive.revision) == ("dlt8000", "0119")
    assert (cartridge.barcode, cartridge.capacity, cartridge.read_only) == ("000010", 1_500_000, True)


@pytest.mark.parametrize("barcode", ["1E3", "NO", "0x10", "2026-12-20", "1_000"])
def test_a_barcode_is_always_text(load, barcode):
    assert (
        load(luns(f"0: {{model: ait3, cartridge: {{barcode: {barcode}}}}}"))
        .targets[0]
        .luns[0]
        .cartridge.barcode
        == barcode
    )


def test_paths_are_relative_to_the_file_and_anchors_merge(load, tmp_path):
    (tmp_path / "old one.tap").touch()

    lab = load(
        luns("0: &drive {model: ait3, match_by: Name}", "1: {<<: *drive, cartridge: {image: old one.tap}}")
    )

    drive = lab.targets[0].luns[1]
    assert (lab.data_dir, drive.cartridge.image) == (
        str(tmp_path / "scsi-data"),
        str(tmp_path / "old one.tap"),
    )
    assert (drive.match_by, drive.cartridge.barcode) == ("name", "OLD-ONE")


def test_a_range_of_barcodes_is_one_line(load):
    changer = (
        load(luns("0: {model: dx-series, cartridges: {3: {barcode: A098L1..A101L1}}}")).targets[0].luns[0]
    )

    assert [(slot, each.barcode) for _, slot, each in changer.by_slot()] == [
        (3, "A098L1"),
        (4, "A099L1"),
        (5, "A100L1"),
        (6, "A101L1"),
    ]


@pytest.mark.parametrize(
    ("text", "line", "says"),
    [
        ("", 1, "the file is empty"),
        ("- 1", 1, "expected keys with values"),
        ("listen: 127.0.0.1:3260", 1, "'targets' is missing"),
        ("lisen: x\n" + luns("0: {model: ait3}"), 1, "lisen: unknown key; did you mean 'listen'"),
        ("listen: nowhere:99999\n" + luns("0: {model: ait3}"), 1, "listen: .* is not an address"),
        ("listen: [::1]:3260\n" + luns("0: {model: ait3}"), 1, "IPv6 address in quotes"),
        ("trace: no\ntargets:\xa0[]", 2, "no-break space"),
        ("targets:\n\t- name: x", 2, "not tabs"),
        ("targets:\n  - {name: lab, luns: {0: {model: ait3}}}", 2, "name: 'lab' is not an iSCSI name"),
        (HEAD, 3, "at least one LUN"),
        (luns("0: {model: dlt800}"), 4, r"luns\.0\.model: .* did you mean 'dlt8000'"),
        (luns("0: {slots: 4}"), 4, "'model' is missing"),
        (luns("0:", "  model: ait3", "  cartrige: {}"), 6, "did you mean 'cartridge'"),
        (luns("0: {model: ait3}", "0: {model: ait3}"), 5, "duplicate; it is also on line 4"),
        (luns("0: {model: ait3}", "00: {model: ait3}"), 5, "duplicate"),
        (luns("0:", "  model: ait3", "  model: ait3"), 6, "duplicate"),
        (luns("256: {model: ait3}"), 4, "from 0 to 255"),
        (luns("0: {model: ait3, reservations: spc4}"), 4, "did you mean 'spc3'"),
        (luns("0: {model: ait3, vendor: MUCHTOOLONG}"), 4, "Up to 8 printable"),
        (luns("0: {model: ait3, keep_on_disconnect: maybe}"), 4, "true or false"),
        (luns("0: {model: ait3, cartridge: {}}"), 4, "needs a barcode or an image"),
        (luns("0: {model: ait3, cartridge: {barcode: ../x}}"), 4, "letters, digits"),
        (luns("0: {model: ait3, cartridge: {barcode: A, capacity: lots}}"), 4, "not a size"),
        (luns("0: {model: ait3, cartridge: {barcode: A, type: sdlt-ii}}"), 4, "cannot load a sdlt-ii"),
        (luns("0: {model: ait3, cartridge: {image: none.tap}}"), 4, "there is no file"),
        (
            luns("0: {model: ait3, cartridge: {barcode: a}}", "1: {model: ait3, cartridge: {barcode: A}}"),
            5,
            "A is used twice",
        ),
        (
            luns(
                "0: {model: dx-series, cartridges: {1: {barcode: A1..A3}}}",
                "1: {model: ait3, cartridge: {barcode: a1}}",
            ),
            5,
            "A1 is used twice",
        ),
        (luns("0: {model: dr706s, disc: none.iso}"), 4, "disc: there is no disc image"),
        (luns("0: {model: dx-series, slots: many}"), 4, "whole number"),
        (luns("0: {model: dx-series, drives: [0]}"), 4, "not a tape drive"),
        (luns("0: {model: dx-series, drives: [1, 1]}", "1: {model: ait3}"), 4, "in a changer already"),
        (luns("0: {model: dx-series, cartridges: {15: {barcode: A1..A3}}}"), 4, "no slot 17"),
        (luns("0: {model: dx-series, cartridges: {1: {barcode: A1..B3}}}"), 4, "not a range"),
        (
            luns("0: {model: dx-series, cartridges: {1: {barcode: A1..A3}, 2: {barcode: B}}}"),
            4,
            "two cartridges",
        ),
        (luns("0: {model: dx-series, cartridges: {1: {barcode: A, drive: 1}}}"), 4, "not in `drives`"),
        (luns("0: {model: ait3}") + "    chap: {user: u, secret: x}", 5, "did you mean 'secret_"),
        (luns("0: {model: ait3}") + "    chap: {user: u, secret_env: NOT_SET}", 5, "NOT_SET is not set"),
        (
            luns("0: {model: ait3}")
            + "    chap: {user: u, secret_env: PATH, mutual: {user: t, secret_env: PATH}}",
            5,
            "both directions",
        ),
        (
            luns("0: {model: ait3}") + "initiators: {a: {scsi_id: 1}, b: {scsi_id: 1}}",
            5,
            "SCSI ID 1 is used twice",
        ),
        (luns("0: {model: ait3}") + "faults:\n  - {lun: 3, drop: true}", 6, "no LUN 3"),
        ("targets: &a {<<: *a}\n<<: *a", 1, "refers to itself"),
    ],
)
def test_a_mistake_names_file_line_key_and_the_nearest_valid_word(load, text, line, says):
    with pytest.raises(ConfigError, match=rf"lab\.yaml:{line}: .*{says}"):
        load(text)


def test_a_value_in_a_legacy_code_page_is_not_guessed(load):
    with pytest.raises(ConfigError, match=r"lab\.yaml:1: data_dir: .*save the file as UTF-8"):
        load("data_dir: Müller\n" + luns("0: {model: ait3}"), "cp1252")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_each_example_fits_the_schema_and_its_resolved_form_loads_as_the_same(load, path):
    lab, schema = load_config(path), json.loads((ROOT / "config/schema.json").read_text())

    assert load(dump_config(lab)) == lab and linux_warnings(lab) == []
    for text in (path.read_text(), dump_config(lab)):
        jsonschema.validate(json.loads(json.dumps(yaml.safe_load(text))), schema)


@pytest.mark.parametrize(
    "lun", [{"model": "ait3", "slots": 4}, {"model": "other"}, {"model": "dx-series", "slots": 0}]
)
def test_the_schema_knows_each_models_keys(lun):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config({"0": lun}), json_schema(sorted(LUNS)))
