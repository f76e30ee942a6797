"""tape: making and reading images without a running target."""

import json
import sys
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import MediaError, StorageError
from ..reporting.progress import showing
from ..text.spelling import printable
from .common import console, examples, table

if TYPE_CHECKING:
    from ..media.tape.image import TapImage

_image = click.argument("image", type=click.Path(path_type=Path))
_partition = click.option(
    "--partition",
    type=click.IntRange(0),
    metavar="NUMBER",
    help="Of an LTO cartridge. By default, the first: 0.",
)


def _partitions(image: Path, number: int | None) -> list[Path]:
    """The image of that partition, or with no number those of all."""
    from ..media.tape.partitions import stored_partitions

    try:
        paths = stored_partitions(image)
    except StorageError as error:
        if number:
            raise
        click.echo(printable(f"Warning: {error}"), err=True)  # The first partition can do without metadata.
        paths = [image]
    if number is None:
        return paths
    if number >= len(paths):
        raise MediaError(
            f"{image} has {len(paths)} partition(s), counted from 0, so there is no partition {number}"
        )
    return [paths[number]]


def _one_partition(image: Path, number: int | None) -> Path:
    paths = _partitions(image, number)
    if len(paths) > 1:
        click.echo(f"This is partition 0 of {len(paths)}; --partition chooses another.", err=True)
    return paths[0]


def _open(path: Path) -> "closing[TapImage]":
    from ..media.tape.image import TapImage

    image = TapImage(path, writable=False)
    if image.protection:
        click.echo(
            printable(f"Warning: a drive will load {path} write-protected: {image.protection}"), err=True
        )
    return closing(image)


_CREATE = "tape create t.tap /etc/passwd /etc/group"


@click.group(epilog=examples("tape create new.tap", "tape list new.tap"))
def tape() -> None:
    """Create, list, extract and verify SIMH .tap images."""


@tape.command(
    epilog=examples(
        "tape create blank.tap --type sdlt-ii --capacity 10MiB",
        "tape create backup.tap /etc/passwd /etc/group",
    )
)
@_image
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--type", metavar="TYPE", help="Such as dlttape-iv, sdlt-ii, ait-3 or lto-8. By default, the drive's own."
)
@click.option("--barcode", default="", help="By default, the file's name.")
@click.option("--capacity", metavar="SIZE", help="By default, the type's.")
@click.option("--read-only", is_flag=True, help="Set the write-protect tab.")
@click.option("--block-size", type=click.IntRange(1, 2**24 - 1), default=10240, show_default=True)
def create(image: Path, files: tuple[Path, ...], block_size: int, **facts: Any) -> None:
    """Make IMAGE: blank, or with each of FILES and a filemark after it."""
    from ..media.tape.cartridge_config import CartridgeConfig
    from ..media.tape.image import TapImage
    from ..media.tape.metadata import Metadata, metadata_file

    config = CartridgeConfig(image=str(image), **facts)
    capacity = config.capacity if isinstance(config.capacity, int) else None
    metadata = Metadata(
        barcode=config.barcode, type=config.type, capacity=capacity, read_only=facts["read_only"]
    )
    metadata_file(image).load()  # A file of that name is replaced only if it is ours.
    try:
        with ExitStack() as undo:
            image.touch(exist_ok=False)
            undo.callback(image.unlink)
            total = sum(path.stat().st_size for path in files)
            with closing(TapImage(image, writable=True)) as made, showing("Writing", total) as advance:
                for path in files:
                    with path.open("rb") as file:
                        while block := file.read(block_size):
                            made.append(block, len(block))
                            advance(made.index.end)
                    made.append_marks(1)
            if capacity and made.index.end > capacity:
                raise MediaError(f"the files need {made.index.end} bytes of tape, more than the capacity")
            metadata.beginning = made.beginning
            metadata_file(image).save(metadata)
            undo.pop_all()
    except OSError as error:
        raise MediaError(f"cannot create {image}: {error.strerror}") from error


@tape.command("list", epilog=examples(_CREATE, "tape list t.tap", "tape list t.tap --blocks --json"))
@_image
@click.option("--blocks", is_flag=True, help="A line for each block, not each file.")
@click.option("--json", "as_json", is_flag=True, help="One JSON object a line.")
@_partition
def list_contents(image: Path, partition: int | None, blocks: bool, as_json: bool) -> None:
    """List the files on IMAGE. They count from 0, as in `mt`."""
    from ..media.tape import files as tape_files

    with _open(_one_partition(image, partition)) as opened:
        rows = table("File", "First block", "Blocks", "Bytes", "Shortest", "Longest", "Bad", "Filemark")
        for file in tape_files.files(opened):
            if blocks:
                for block in range(file.blocks.start, file.blocks.stop + file.has_filemark):
                    kind, length = tape_files.kind(opened, block), tape_files.length(opened, block)
                    row: Mapping[str, object] = {
                        "block": block,
                        "file": file.number,
                        "kind": kind,
                        "bytes": length,
                    }
                    click.echo(json.dumps(row) if as_json else f"{block}\t{file.number}\t{kind}\t{length}")
                continue
            row = tape_files.summary(opened, file)
            if as_json:
                click.echo(json.dumps(row))
            else:
                rows.add_row(*map(str, list(row.values())[:-1]), "yes" if file.has_filemark else "no")
        if not (blocks or as_json):
            console().print(rows if len(opened) else "The tape is blank.")


@tape.command(epilog=examples(_CREATE, "tape extract t.tap 1 -o second", "tape extract t.tap 0 | wc -l"))
@_image
@click.argument("number", type=click.IntRange(0))
@click.option(
    "--output", "-o", type=click.Path(path_type=Path), help="A new file. By default, standard output."
)
@_partition
def extract(image: Path, number: int, partition: int | None, output: Path | None) -> None:
    """Copy out file NUMBER of IMAGE, counting from 0."""
    from ..media.tape import files as tape_files

    image = _one_partition(image, partition)
    with _open(image) as opened, ExitStack() as stack, ExitStack() as undo:
        files = list(tape_files.files(opened))
        if number >= len(files):
            raise MediaError(
                f"{image} has {len(files)} file(s), counted from 0, so there is no file {number}"
            )
        blocks = files[number].blocks
        advance = stack.enter_context(showing("Extracting", len(blocks)))
        try:
            out = stack.enter_context(output.open("xb")) if output else sys.stdout.buffer
            if output:
                undo.callback(output.unlink)
            for block, data in tape_files.contents(opened, blocks):
                if data is None:
                    raise MediaError(f"block {block} of {image} is bad, so file {number} is not whole")
                out.write(data)
                advance(block - blocks.start)
            out.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise MediaError(f"cannot write {output or 'the output'}: {error.strerror}") from error
        undo.pop_all()


@tape.command(epilog=examples(_CREATE, "tape verify t.tap"))
@_image
@click.option("--partition", type=click.IntRange(0), metavar="NUMBER", help="By default, all.")
def verify(image: Path, partition: int | None) -> None:
    """Read every block of IMAGE, and exit 1 if one is bad or torn. The format has no checksums."""
    paths, problems = _partitions(image, partition), 0
    for number, path in enumerate(paths):
        if len(paths) > 1:
            click.echo(f"Partition {number}:")
        problems += _count_problems(path)
    if problems:
        raise SystemExit(1)


def _count_problems(image: Path) -> int:
    from ..media.tape import files as tape_files

    with _open(image) as opened, showing("Reading", len(opened)) as advance:
        good = problems = 0
        for block, data in tape_files.contents(opened, range(len(opened))):
            advance(block)
            good += data is not None
            if data is None:
                problems += 1
                click.echo(f"block {block}, at byte {opened.index.offset(block)}, is bad")
        if opened.torn_bytes:
            problems += 1
            click.echo(f"the last {opened.torn_bytes} bytes are a torn record, which a drive will not show")
        click.echo(f"{good} good block(s), {len(opened.index.filemarks)} filemark(s), {problems} problem(s)")
    return problems


COMMANDS = (tape,)
