"""Paths that mean the same in every run, and the files that scrub and report write beside the media."""

import contextlib
import itertools
import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from jrc_archive.errors import JrcError, UsageError, failing
from jrc_archive.storage.location import Location, is_url, local_path
from jrc_archive.storage.remote.url import Url
from jrc_archive.system import files
from jrc_archive.system.state import state_folder


def absolute(place: Location) -> str:
    """Symbolic links stay, since a link that leads elsewhere one day is a change worth noticing."""
    text = os.fspath(place)
    if is_url(text):
        return text
    if text and os.path.splitdrive(text)[1] == "":  # `E:` is all of that drive
        text += os.sep
    return os.path.realpath(text) if ".." in Path(text).parts else os.path.abspath(text)


def recorded(place: Location) -> str:
    """A medium's name in the history and the metrics: absolute, and without a URL's credentials."""
    text = absolute(place)
    return Url(text).shown.rstrip("/") if is_url(text) else text


def state_file(state: Location | None) -> Path:
    return Path(absolute(state_folder() / "history.sqlite" if state is None else state))


def keep_off(media: Iterable[str], *others: Location | None) -> None:
    """A file in a medium's folder would land on the bare mount point whenever the disk is away."""
    for medium, file in itertools.product(media, filter(None, others)):
        folder = local_path(medium)
        if folder and Path(files.real_path(file)).is_relative_to(files.real_path(folder)):
            raise UsageError(f"{file} lies in the medium {medium}. Choose a place outside the media.")


def folders(under: Sequence[str]) -> list[str]:
    """Those of a shelf, absolute and each once."""
    if not under or not all(under):
        raise UsageError("The folder to search is missing or has an empty name. Give one with --under.")
    if remote := [recorded(place) for place in under if local_path(place) is None]:
        raise UsageError(f"--under searches only folders of this computer, not {remote[0]}. Name its media.")
    return list(dict.fromkeys(absolute(local_path(place) or place) for place in under))


def check_limits(share: float, away: float | None, jobs: int | None) -> None:
    if not 0 < share <= 100:
        raise UsageError(f"--share is {share:g}. Give more than 0 and up to 100 percent.")
    if away is not None and not 0 <= away <= 36500:
        raise UsageError(f"--away is {away:g}. Give a number of days from 0 to 36500.")
    if jobs is not None and jobs < 1:
        raise UsageError(f"--jobs is {jobs}. Give 1 or more.")


def metrics_warnings(file: Location | None) -> list[str]:
    if file is None or os.fspath(file).endswith(".prom"):
        return []
    return [f"The node exporter will ignore {os.fspath(file)}. Give --metrics a name that ends in .prom."]


def write_atomically(file: Location, text: str, mode: int = 0o644) -> None:
    """A reader sees the old text or the new one. The draft's name ends in .part, which collectors skip."""
    path = Path(os.path.realpath(file))
    if path.exists() and not path.is_file():
        raise JrcError(f"Cannot write {os.fspath(file)}: it is not a regular file. Name a file.")
    with failing(f"write {os.fspath(file)}", "Check its folder"):
        handle, draft = tempfile.mkstemp(".part", ".jrc-", path.parent)
        try:
            with open(handle, "w", encoding="utf-8", newline="") as out:
                out.write(text)
                out.flush()
                os.chmod(draft, mode)
                files.sync(handle)
            files.replace(draft, path)
        finally:
            with contextlib.suppress(OSError):  # which would hide the cause
                os.unlink(draft)
