"""From a passphrase to an archive's key."""

from collections.abc import Callable

from jrc_archive.errors import PassphraseError
from jrc_archive.payload.records.keys import unlock
from jrc_archive.read.open import Archive

Passphrase = str | Callable[[], str | None] | None  # a function is called only if the archive is encrypted


def key_for(archive: Archive, passphrase: Passphrase, *, required: bool = True) -> bytes | None:
    record = archive.header.key_record
    if record is None:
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
        raise PassphraseError(
            f"The passphrase is wrong for the archive in {place}. This is not damage. Check it and try again."
        ) from None


def needless_passphrase(archive: Archive, passphrase: Passphrase) -> list[str]:
    """A warning for someone who expects encryption: an archive without it could have been swapped in."""
    if isinstance(passphrase, str) and archive.header.key_record is None:
        return ["A passphrase was given, but this archive is not encrypted. Anyone could have written it."]
    return []
