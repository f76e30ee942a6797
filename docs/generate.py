"""Rewrite the parts of the manual that come from the code: `.venv/bin/python docs/generate.py`."""

import json
import runpy
from collections import defaultdict
from pathlib import Path

from scsi_target.commands.persistent_in import IN_ACTIONS
from scsi_target.commands.persistent_out import Action
from scsi_target.commands.table import command_table
from scsi_target.configuration.registry import find_model
from scsi_target.configuration.schema import json_schema
from scsi_target.gate.decoder import access_class
from scsi_target.gate.personality import page_name
from scsi_target.media.tape.cartridge_types import CARTRIDGE_TYPES
from scsi_target.reservations.terms import Access, Rule

ROOT = Path(__file__).parent.parent
MODELS = {
    name: find_model(name)
    for name in ("dx-series", "dlt8000", "sdlt600", "ait3", "sdx700c", "lto8", "dr706s", "disk")
}
NOTICE = "<!-- Made by docs/generate.py. -->"
# Whether a class passes a RESERVE, a Write Exclusive type and an Exclusive Access type. The page's own text
# covers the commands that reserve and release.
PASSES = {
    Access.ALWAYS: ("passes", "passes", "passes"),
    Access.STATUS: ("conflict", "passes", "passes"),
    Access.READ: ("conflict", "passes", "conflict"),
    Access.WRITE: ("conflict", "conflict", "conflict"),
}


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def codes(numbers):
    return ", ".join(f"{number:02X}h" for number in sorted(numbers)) or "none"


def by_code(pages):
    return sorted(pages, key=lambda page: (page.code, page.subpage))


def bullets(items):
    return "\n".join(f"- {item}" for item in items)


def classes(command, rules):
    """A command's class with an empty CDB, and with each field that changes that."""
    layout = command.layout
    usual = access_class(command, layout.parse(layout.build()), rules)
    changed = {
        name: access_class(command, layout.parse(layout.build(**{name: 1})), rules) for name in layout.fields
    }
    changed = {name: access for name, access in changed.items() if access is not usual}
    yield command.name + "".join(f" without `{name}`" for name in changed), usual
    for name, access in changed.items():
        yield f"{command.name} with `{name}`", access


def reservation_section(model):
    rules, groups = model.reservations, defaultdict(list)
    for command in command_table(model, rules).commands:
        for name, access in classes(command, rules):
            if access not in (Access.RESERVE, Access.RELEASE, Access.PERSISTENT):
                groups[PASSES[access]].append(name)
    facts = [
        "RESERVE(6)" + (", with third party" if rules.third_party_6 else ", without third party"),
    ]
    if rules.reserve_10 and "third_party" in rules.refused_10:
        facts.append("RESERVE(10), without third party")
    elif rules.reserve_10:
        facts.append("RESERVE(10), with third party" + (" and LongID" if rules.long_id else ""))
    for place, refused in enumerate((rules.refused_6, rules.refused_10)):
        if refused:
            facts[place] += f". A non-zero `{'` or `'.join(refused)}` gives 5/24/00"
    if rules.elements:
        facts.append("Element reservations, with third party")
    if rules.in_actions:
        facts += [
            "PERSISTENT RESERVE IN: " + ", ".join(IN_ACTIONS[each] for each in sorted(rules.in_actions)),
            "PERSISTENT RESERVE OUT: " + ", ".join(Action(each).title for each in sorted(rules.out_actions)),
            "Types " + ", ".join(str(each.value) for each in sorted(rules.types)),
            *["APTPL"] * rules.can_persist,
            *["RESERVE and RELEASE do nothing for a host with full access"] * rules.mixes_kinds,
        ]
    rows = [(", ".join(groups[key]), *key) for key in dict.fromkeys(PASSES.values()) if key in groups]
    headings = ("From a host that is shut out", "RESERVE", "Write Exclusive", "Exclusive Access")
    if not rules.in_actions:
        merged = defaultdict(list)
        for names, outcome, *_ in rows:
            merged[outcome].append(names)
        headings, rows = headings[:2], [(", ".join(names), outcome) for outcome, names in merged.items()]
    elif not {each.value for each in rules.types} & {1, 5, 7}:  # It has no Write Exclusive type.
        headings, *rows = [(*row[:2], row[3]) for row in (headings, *rows)]
    return f"### {model.title}\n\n{bullets(facts)}\n\n{table(headings, rows)}"


def device_page(name, model):
    identity = model.identity
    facts = [
        ("Vendor, product, revision", f"`{identity.vendor}`, `{identity.product}`, `{identity.revision}`"),
        ("Version byte", identity.version),
        ("VPD pages", codes([0, *identity.vpd] if identity.vpd else [])),
        ("Mode pages", ", ".join(page_name(page.key) for page in by_code(model.mode_pages)) or "none"),
        ("Log pages", codes([0, *model.log_pages] if model.log_pages else [])),
        ("Sense length", model.sense_length),
    ]
    purpose = (
        f"To use this model, give a LUN `{{model: {name}}}` in your [configuration](../configuration.md). "
        "Sense data is written as KEY/ASC/ASCQ in hex."
    )
    parts = [f"# {model.title} (`{name}`)", NOTICE, purpose]
    if hasattr(model, "cartridges"):
        facts.append(("Block lengths", f"{model.min_block} to {model.max_block:,}"))
        facts.append(("Block length at power-on", model.default_block_length or "variable"))
        facts.append(("SPACE codes", ", ".join(map(str, sorted(model.space_codes)))))
        facts.append(("Buffer", f"{model.buffer_size >> 20} MiB"))
        facts.append(("With [`timing: 1`](../faults.md#mechanical-time)", times(model.mechanics)))
    parts.append(table(("", ""), facts))
    if hasattr(model, "cartridges"):
        parts += ["## Cartridges", "The first is the default.", cartridge_table(model)]
    commands = [
        (
            f"{each.opcode:02X}h" + (f"/{each.service_action:02X}h" if each.service_action else ""),
            each.name + " †" * (each.opcode in model.unverified_opcodes),
            ", ".join(each.layout.fields),
        )
        for each in command_table(model, model.reservations).commands
    ]
    parts += [
        "## Commands",
        "Any other opcode gives 5/20/00."
        + " † means that the command was not seen in the vendor's manual." * bool(model.unverified_opcodes),
        table(("Opcode", "Command", "CDB fields that are read"), commands),
    ]
    if model.guesses:
        parts += [
            "## Unverified values",
            "These are guesses, since we found no page of this model's own manual that states them.",
            bullets(model.guesses),
        ]
    parts += [
        "## Not emulated, or different on purpose",
        bullets([*model.omissions, "Firmware download."]),
    ]
    return "\n\n".join(parts) + "\n"


def times(mechanics):
    return (
        f"Load {mechanics.load} s, unload {mechanics.unload} s, mean rewind {mechanics.mean_rewind} s, "
        f"mean locate {mechanics.mean_locate} s, {mechanics.bytes_per_second / 10**6:g} MB/s"
    )


def cartridge_table(model):
    rows = []
    for kind in map(CARTRIDGE_TYPES.get, model.cartridges):
        formats = [
            f"{each.name} ({each.density:02X}h), {size // 10**9} GB"
            + ", read only" * (each not in model.writes)
            for each, size in kind.capacities.items()
        ]
        rows.append((f"`{kind.name}`", kind.title, f"{kind.medium_type:02X}h", "; ".join(formats)))
    return table(("`type`", "Cartridge", "Medium type", "Formats"), rows)


def generated():
    """Each generated file's path, and what it should hold."""
    files = {ROOT / f"docs/devices/{name}.md": device_page(name, model) for name, model in MODELS.items()}
    files[ROOT / "config/schema.json"] = json.dumps(json_schema(sorted(MODELS)), indent=1) + "\n"
    rules = table(("`rule`", "Reason"), [(f"`{rule.slug}`", rule.reason()) for rule in Rule])
    sections = [
        "## Reasons for a conflict",
        rules,
        "## Each model",
        "The tables leave out the commands of reservations themselves, whose rules are above.",
        *map(reservation_section, MODELS.values()),
    ]
    files[ROOT / "docs/api.md"] = runpy.run_path(str(ROOT / "docs/api_reference.py"))["api_page"](NOTICE)
    page = ROOT / "docs/reservations.md"
    files[page] = page.read_text().partition(NOTICE)[0] + "\n\n".join([NOTICE, *sections]) + "\n"
    return files


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content)
