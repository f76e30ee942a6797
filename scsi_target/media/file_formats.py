"""What a file is, by its content. Tapes, discs and disks all ask here, and each decides what it can serve."""

import os
import re
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from ..errors import MediaError
from ..text.decoding import decode_file
from .tape_formats import tape_format
from .unpacking import packer

HEAD_SIZE = 2**16
VOLUME_START = 16 * 2048  # Where a disc has its first volume descriptor.

_TAIL_SIZE = 512


class Family(Enum):
    DISK = auto()  # A disk's blocks in a container.
    DISC = auto()  # A disc's sectors in a container, or a list of its tracks.
    TAPE = auto()
    ARCHIVE = auto()
    PACKED = auto()
    SOUND = auto()
    DOCUMENT = auto()


class Format(NamedTuple):
    name: str  # A data folder's raw-image notes store it, so it must never be reworded.
    family: Family
    remedy: str = ""  # Where one program undoes it.


def _disk(name: str, remedy: str = "") -> Format:
    return Format(name, Family.DISK, remedy)


def _disc(name: str, remedy: str = "") -> Format:
    return Format(name, Family.DISC, remedy)


_QEMU = "`qemu-img convert -O raw` converts it"

ISO_9660 = _disc("an ISO 9660 disc image")
OTHER_VOLUME = _disc("a UDF, High Sierra or HFS disc image")
RAW_SECTORS = _disc("a disc image of raw sectors")
CUE_SHEET = _disc("a CUE sheet")
CLONECD = _disc("a CloneCD (CCD) control file")
ALCOHOL = _disc("an Alcohol 120% or Daemon Tools (MDS, MDX) file")
CDRDAO = _disc("a cdrdao TOC file", "convert it with toc2cue")
GDI = _disc("a Dreamcast GDI track list")
TAR = Format("a tar archive", Family.ARCHIVE)
CPIO = Format("a cpio archive", Family.ARCHIVE)
WAVE = Format("a WAVE file", Family.SOUND)
FIXED_VHD = _disk("a fixed VHD image", "`qemu-img convert -f vpc -O raw` converts it")

_BY_HEAD = {
    rb"QFI\xfb\0\0\0\x01": _disk("a qcow image", _QEMU),
    rb"QFI\xfb": _disk("a qcow2 image", _QEMU),
    rb"QED\0": _disk("a QED image", _QEMU),
    rb"KDMV|COWD|# Disk DescriptorFile|\xbe\xba\xfe\xca\0\0\0\0": _disk("a VMDK image", _QEMU),
    rb"conectix": _disk("a VHD image", _QEMU),
    rb"vhdxfile": _disk("a VHDX image", _QEMU),
    rb".{64}\x7f\x10\xda\xbe": _disk("a VDI image", _QEMU),
    rb"WithoutFreeSpace|WithouFreSpacExt": _disk("a Parallels image", _QEMU),
    rb"Bochs Virtual HD Image": _disk("a Bochs image", _QEMU),
    rb"#!/bin/sh\n#V2\.0 Format": _disk("a cloop image", _QEMU),
    rb"OOOM\0\0\0": _disk("a User Mode Linux COW image", "merge it with uml_moo"),
    rb"sprs\0\0\0|shdw\0\0\0": _disk("an Apple sparse image"),
    rb"encrcdsa": _disk("an encrypted Apple DMG image"),
    rb"\x3a\xff\x26\xed": _disk("an Android sparse image", "convert it with simg2img"),
    rb"[EL]VF\x09\r\n\xff\0|EVF2\r\n\x81": _disk("an Expert Witness (E01) image"),
    rb"AFF10\r\n": _disk("an AFF image"),
    rb"partclone-image": _disk("a Partclone image", "restore it with partclone"),
    rb"\0ntfsclone-image": _disk("an ntfsclone image", "restore it with ntfsclone"),
    rb"PaRtImAgE-VoLuMe": _disk("a Partimage image", "restore it with partimage"),
    rb"VMA\0\0\0\0\x01": _disk("a Proxmox VMA backup", "extract it with vma"),
    rb"MComprHD": _disc("a MAME CHD image", "extract it with chdman"),
    rb"[CZ]ISO[\0\x18]\0\0\0": _disc("a compressed CSO or ZSO image"),
    rb"ECM\0": _disc("an ECM file", "decode it with unecm"),
    rb"DAA\0{8}": _disc("a PowerISO DAA image"),
    rb"IsZ!": _disc("an UltraISO ISZ image"),
    rb"\0\xff{10}\0": RAW_SECTORS,
    rb"MEDIA DESCRIPTOR": ALCOHOL,
    rb"(\xef\xbb\xbf)?\s*\[CloneCD\]": CLONECD,
    rb"(\s|//[^\n]*\n|CATALOG[^\n]*\n)*+CD_(DA|ROM|ROM_XA|I)\s": CDRDAO,
    rb"\d\d?\r?\n *1 +\d+ +[04] +2\d\d\d ": GDI,
    rb"C(64|16)-TAPE-RAW": Format("a Commodore cassette image", Family.TAPE),
    rb"PK(\x03\x04|\x05\x06|\x07\x08)": Format("a zip archive", Family.ARCHIVE),
    rb"7z\xbc\xaf\x27\x1c": Format("a 7z archive", Family.ARCHIVE),
    rb"Rar!\x1a\x07": Format("a RAR archive", Family.ARCHIVE),
    rb".{257}ustar[\0 ]": TAR,
    rb"07070[127][0-9A-Fa-f]{70}": CPIO,
    rb"!<arch>\n": Format("an ar archive", Family.ARCHIVE),
    rb"MSCF\0\0\0\0": Format("a cabinet (CAB) archive", Family.ARCHIVE),
    rb"MSWIM\0\0\0": Format("a Windows (WIM) archive", Family.ARCHIVE),
    rb"xar!\0\x1c": Format("a xar archive", Family.ARCHIVE),
    rb"FsA0ArCh": Format("an FSArchiver archive", Family.ARCHIVE),
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": Format("a zstd file", Family.PACKED),
    rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18": Format("an LZ4 file", Family.PACKED),
    rb"LZIP\x01": Format("an lzip file", Family.PACKED),
    rb"\x89LZO\0\r\n": Format("an lzop file", Family.PACKED),
    rb"\x5d\0\0..\xff{8}": Format("an LZMA file", Family.PACKED),
    rb"\x1f\x9d[\x89-\x90]": Format("a file packed by compress", Family.PACKED),
    rb"RIFF....WAVE": WAVE,
    rb"FORM....AIF[FC]": Format("an AIFF file", Family.SOUND),
    rb"fLaC": Format("a FLAC file", Family.SOUND),
    rb"MAC .[\x0e\x0f]": Format("a Monkey's Audio (APE) file", Family.SOUND),
    rb"wvpk": Format("a WavPack file", Family.SOUND),
    rb"OggS\0": Format("an Ogg file", Family.SOUND),
    rb"ID3[\x02-\x04]\0": Format("an MP3 or other ID3-tagged file", Family.SOUND),
    rb"(?i:\s*<(!doctype html|html[ >]))": Format("a web page", Family.DOCUMENT, "download the image again"),
    rb"(\xef\xbb\xbf)?<\?xml ": Format("an XML file, such as an OVF", Family.DOCUMENT),
}
_BY_TAIL = {
    rb"(NER5\0\0.{6}|NERO.{4})\Z": _disc("a Nero (NRG) image"),
    rb"\Akoly\0\0\0\x04": _disk("an Apple DMG image", "`qemu-img convert -f dmg -O raw` converts it"),
    rb"cdsaencr\Z": _disk("an encrypted Apple DMG image"),
    rb"\A.?conectix.{52}\0\0\0\x02": FIXED_VHD,  # An old one has a footer of 511 bytes.
}
_DISCJUGGLER = _disc("a DiscJuggler (CDI) image")


class Sample(NamedTuple):
    """The two ends of a file, and its size."""

    head: bytes
    tail: bytes
    size: int
    tape: str | None = None  # The tape format that it has, which its ends alone cannot tell.


def sample_open_file(descriptor: int, *, may_be_tpc: bool = False) -> Sample:
    size = os.fstat(descriptor).st_size
    tail = os.pread(descriptor, _TAIL_SIZE, max(0, size - _TAIL_SIZE))
    return Sample(
        os.pread(descriptor, HEAD_SIZE, 0), tail, size, tape_format(descriptor, may_be_tpc=may_be_tpc)
    )


def sample(path: Path, *, may_be_tpc: bool = False) -> Sample:
    try:
        with path.open("rb") as file:
            return sample_open_file(file.fileno(), may_be_tpc=may_be_tpc)
    except OSError as error:
        raise MediaError(f"cannot read {path}: {error.strerror}") from error


def has_file_system(head: bytes) -> bool:
    """Whether 2048-byte sectors start here with ISO 9660, UDF, High Sierra or HFS."""
    descriptor = head[VOLUME_START : VOLUME_START + 14]
    return (
        descriptor[1:6] in (b"CD001", b"BEA01")
        or descriptor[9:] == b"CDROM"
        or head[1024:1028] in (b"H+\0\4", b"HX\0\5")
        or (head[:2], head[512:516]) == (b"ER", b"PM\0\0")
    )


def is_sheet(head: bytes) -> bool:
    """Whether this is the text of a CUE sheet, whatever the file is called."""
    text = decode_file(head)
    lines = (r"FILE[ \t]", r"TRACK[ \t]+\d+[ \t]", r"INDEX[ \t]+\d+[ \t]")
    return "\0" not in text and all(re.search(rf"(?im)^[ \t]*{line}", text) for line in lines)


def identify(found: Sample) -> Format | None:
    """None for a file that is in no format that we know, as the blocks of most disks are."""
    head = found.head
    if by_tail := _by_tail(found):
        return by_tail
    if has_file_system(head):  # The sectors before a file system may hold anything.
        return ISO_9660 if head[VOLUME_START + 1 :].startswith(b"CD001") else OTHER_VOLUME
    if packed_by := packer(head):
        return Format(f"{'an' if packed_by == 'xz' else 'a'} {packed_by} file", Family.PACKED)
    for signature, known in _BY_HEAD.items():
        if re.match(signature, head, re.DOTALL):
            return known
    if is_sheet(head):
        return CUE_SHEET
    return Format(found.tape, Family.TAPE) if found.tape else None


def _by_tail(found: Sample) -> Format | None:
    for signature, known in _BY_TAIL.items():
        if re.search(signature, found.tail, re.DOTALL):
            return known
    # DiscJuggler ends with its version, and the place or the size of its table.
    version, table = found.tail[-8:-4], int.from_bytes(found.tail[-4:], "little")
    if re.fullmatch(rb"[\x04-\x06]\0\0\x80", version) and 0 < table < found.size:
        return _DISCJUGGLER
    return None
