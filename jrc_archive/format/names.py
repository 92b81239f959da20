"""The names of the files on a medium. They fit ISO 9660's 8.3 rule, and are read in any letter case."""

import re
from typing import NamedTuple

NOTE = "jrc_note.txt"
SCRIPT = "recover.py"
SPARES = "0000copy.txt"  # of the script. It sorts far from that, and so lies far from it in a disc image.
UNFINISHED = "unfinish.jrc"  # lies on a medium for as long as it is being written
HEADER_COPIES = 64  # in a header file

_DRAFT = re.compile(r"(.+?)(?:\.\d+)?\.jrc-draft", re.ASCII | re.DOTALL)  # no download tool uses this ending
_FURTHER_READ = re.compile(r"\.read\d\Z", re.ASCII)
_NUMBERED = re.compile(r"(\d{4})([pm])(\d{3})\.jrc", re.ASCII)
_CHECKPOINT = re.compile(r"(\d{4})stop\.jrc", re.ASCII)
_FOLDER = re.compile(r"vol(\d{4})", re.ASCII)


class Numbered(NamedTuple):
    """What the name of a packet file or header file says."""

    volume: int
    is_packet: bool
    number: int  # of the packet, from 0, or of the medium, from 0


def packet_file(volume: int, packet: int) -> str:
    return f"{volume:04}p{packet:03}.jrc"


def further_read(name: str, rank: int) -> str:
    """The file in which salvage keeps the next best copies of a packet file's noisy sectors. Rank 0 is that file."""
    return f"{name}.read{rank + 1}" if rank else name


def header_file(volume: int, medium: int) -> str:
    return f"{volume:04}m{medium + 1:03}.jrc"


def checkpoint(volume: int) -> str:
    """What a create needs to go on after a volume. It lies beside the marker."""
    return f"{volume:04}stop.jrc"


def checkpoint_of(path: str) -> int:
    """The volume of a checkpoint, or 0 for any other file."""
    return int(match[1]) if (match := _CHECKPOINT.fullmatch(plain(path))) else 0


def is_leftover(path: str) -> bool:
    """Whether a file is of use only to a job that is not finished."""
    return is_draft(path) or checkpoint_of(path) > 0


def plain(name: str) -> str:
    """A name as it was written, whatever copying did to its case, and without an ISO 9660 version."""
    return name.lower().removesuffix(";1")


def own(path: str) -> str:
    """A path whose last part is `plain`."""
    folder, slash, name = path.rpartition("/")
    return folder + slash + plain(name)


def is_text(path: str) -> bool:
    return plain(path).rpartition("/")[2] in (NOTE, SCRIPT, SPARES)


def is_volume_folder(name: str) -> bool:
    return _FOLDER.fullmatch(plain(name)) is not None


def parse(path: str) -> Numbered | None:
    match = _NUMBERED.fullmatch(plain(path).rpartition("/")[2])
    if not match or match[1] == "0000" or match[2] + match[3] == "m000":
        return None
    return Numbered(int(match[1]), match[2] == "p", int(match[3]) - (match[2] == "m"))


def draft(name: str, attempt: int = 0) -> str:
    """The name of a file until it is whole. Later attempts give further names, for when one is taken."""
    name = match[1] if (match := _DRAFT.fullmatch(name)) else name
    return f"{name}.{attempt}.jrc-draft" if attempt else f"{name}.jrc-draft"


def is_draft(path: str) -> bool:
    match = _DRAFT.fullmatch(plain(path))
    return match is not None and is_ours(match[1])


def is_ours(path: str) -> bool:
    """Whether an archive may have a file of that name."""
    name = plain(path).rpartition("/")[2]
    numbered = parse(_FURTHER_READ.sub("", name)) or checkpoint_of(name)
    return bool(numbered) or is_text(name) or name == UNFINISHED
