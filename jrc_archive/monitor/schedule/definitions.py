"""The files that define a schedule."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from jrc_archive.errors import JrcError, UsageError, cause
from jrc_archive.monitor.locations import write_atomically

PREFIX = "jrc-scrub-"


@contextlib.contextmanager
def written(files: Mapping[str, str]) -> Iterator[None]:
    """If the timer then refuses them, the files are put back as they were."""
    before = {Path(path): Path(path).read_bytes() if os.path.isfile(path) else None for path in files}
    try:
        for name, text in files.items():
            make_folder(Path(name).parent)
            write_atomically(name, text, 0o600)  # the command for problems may hold a token
        yield
    except JrcError:
        for path, old in before.items():
            with contextlib.suppress(OSError):
                path.unlink() if old is None else path.write_bytes(old)
        raise


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise JrcError(f"Cannot make {folder}: {cause(error)}. Mend that, and install again.") from error


def delete(*paths: Path) -> None:
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise JrcError(f"Cannot remove {path}: {cause(error)}. Delete it by hand.") from error


def check_for_xml(command: Sequence[str], also: str = "") -> None:
    """Refuse what XML cannot hold or a parser would change, and the characters in `also`."""
    for word in command:
        if found := re.search(f"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff{also}]", word):
            raise UsageError(f"This timer cannot pass on the {found[0]!a} in {word!r}. Avoid that character.")
