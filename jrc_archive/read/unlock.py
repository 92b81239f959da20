"""From a passphrase to an archive's key."""

import contextlib
from collections.abc import Callable

from jrc_archive.errors import PassphraseError
from jrc_archive.payload.records.keys import unlock
from jrc_archive.read.open import Archive

Passphrase = str | Callable[[], str | None] | None  # a function is called only if the archive is encrypted

# An archive without encryption could have been swapped in for the one that is expected.
_NEEDLESS = "A passphrase was given, but this archive is not encrypted. Anyone could have written it."
_BLANK = " \t\r\n\u00a0\u200b\u3000\ufeff"


def key_for(archive: Archive, passphrase: Passphrase, *, required: bool = True) -> bytes | None:
    record = archive.header.key_record
    if record is None:
        archive.notes += [_NEEDLESS] if isinstance(passphrase, str) else []
        return None
    place = next(medium.store.location for medium in archive.media if not medium.absence)
    text = passphrase() if callable(passphrase) else passphrase
    if text is None and required:
        raise PassphraseError(
            f"The archive in {place} is encrypted. Give its passphrase at the prompt, with --passphrase-file "
            "or in JRC_PASSPHRASE."
        )
    try:
        return None if text is None else unlock(text, record)
    except PassphraseError:
        wrong = f"The passphrase is wrong for the archive in {place}"
        if hint := _blank_space(text or "", record):
            raise PassphraseError(f"{wrong} only in its blank space: {hint}. This is not damage.") from None
        raise PassphraseError(f"{wrong}. This is not damage. Check it and try again.") from None


def _blank_space(text: str, record: bytes) -> str | None:
    """What would mend a passphrase, if that is only the blank space around it. Each try derives a key."""
    core = text.strip(_BLANK)
    tries = {
        core: "take it off both ends",
        text.rstrip(_BLANK): "take it off the end",
        text.lstrip(_BLANK): "take it off the start",
        f"{core} ": "end it with one space",
        f" {core}": "start it with one space",
        f"{core}\r": "end it with a carriage return, in JRC_PASSPHRASE",
        f"{core}\n": "end it with a line feed, in JRC_PASSPHRASE",
    }
    for other, hint in tries.items():
        with contextlib.suppress(PassphraseError):
            if other != text and unlock(other, record):
                return hint
    return None


def blank_space_warning(passphrase: str | None) -> list[str]:
    """For a new archive, whose owner may not see that space, and will not type it in ten years."""
    warning = "The passphrase starts or ends with blank space, which is part of it. Note that down with it."
    return [warning] if passphrase and passphrase != passphrase.strip(_BLANK) else []
