"""Passphrases, and the record from which an archive's key is derived again."""

import codecs
import hmac
import os
import struct
import unicodedata
import zlib

from jrc_archive.errors import JrcError, PassphraseError, cause

KEY_RECORD_SIZE = 64
MAX_KDF_MEMORY = 256 << 20
MAX_KDF_PASSES = 8
MAX_PASSPHRASE_FILE = 64 << 10

_SCRYPT = 1
_DEFAULT_COST = (16, 8, 2)  # log2 N, r, p: two passes over 64 MiB
_RECIPE = struct.Struct("<BBBB24s")
_CHECKED = KEY_RECORD_SIZE - 4

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def new_key(passphrase: str) -> tuple[bytes, bytes]:
    """A fresh key, and the public record that gives it back together with the passphrase."""
    recipe = _RECIPE.pack(_SCRYPT, *_DEFAULT_COST, os.urandom(24))
    key, verifier = _derive(passphrase, recipe)
    return key, recipe + verifier + _checksum(recipe + verifier)


def unlock(passphrase: str, record: bytes) -> bytes:
    """The key of an archive. A wrong passphrase raises PassphraseError, a bad record JrcError."""
    if len(record) != KEY_RECORD_SIZE or _checksum(record[:_CHECKED]) != record[_CHECKED:]:
        raise JrcError("The archive's key record is damaged. Try again with more of its media.")
    key, verifier = _derive(passphrase, record[: _RECIPE.size])
    if not hmac.compare_digest(verifier, record[_RECIPE.size : _CHECKED]):
        raise PassphraseError(
            "The passphrase is wrong for this archive. Check the spelling and the keyboard layout, "
            "and try again."
        )
    return key


def read_passphrase_file(path: str | os.PathLike[str]) -> str:
    """The text of a file, without its byte-order mark and final line ends."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_PASSPHRASE_FILE + 1)
    except OSError as error:
        raise PassphraseError(
            f"Cannot read the passphrase file {path}: {cause(error)}. Check the path and its permissions."
        ) from error
    if len(data) > MAX_PASSPHRASE_FILE:
        raise PassphraseError(
            f"The passphrase file {path} is over 64 KiB. Name a text file that holds only the passphrase."
        )
    try:
        text = data.decode(marked_encoding(data) or "utf-8-sig")
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise PassphraseError(
            f"The passphrase file {path} is neither UTF-8 nor UTF-16 with a byte-order mark. "
            "Save it as UTF-8 text."
        )
    text = text.replace("\r\n", "\n").rstrip("\r\n")
    if not text:
        raise PassphraseError(f"The passphrase file {path} is empty. Write the passphrase into it.")
    return unicodedata.normalize("NFC", text)


def marked_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark says so."""
    return next((name for marks, name in _MARKS if data.startswith(marks)), None)


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


def _derive(passphrase: str, recipe: bytes) -> tuple[bytes, bytes]:
    """The key and the verifier."""
    kdf, log_n, r, p, salt = _RECIPE.unpack(recipe)
    if kdf != _SCRYPT:
        raise JrcError(f"The archive uses key derivation {kdf}, which is unknown. Upgrade jrc-archive.")
    if not (1 <= log_n < 16 * r and 1 <= p <= MAX_KDF_PASSES and (128 * r << log_n) <= MAX_KDF_MEMORY):
        raise JrcError(
            f"The archive asks for scrypt with N = 2^{log_n}, r = {r}, p = {p}, outside the limits of "
            f"{MAX_KDF_MEMORY >> 20} MiB and {MAX_KDF_PASSES} passes. If you trust it, upgrade jrc-archive."
        )
    if not passphrase:
        raise PassphraseError("The passphrase is empty. Give one of at least one character.")
    try:
        secret = unicodedata.normalize("NFC", passphrase).encode()
    except UnicodeEncodeError as error:
        raise PassphraseError(
            "The passphrase is not valid text in this locale. Put it in a UTF-8 file and use "
            "--passphrase-file."
        ) from error

    from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

    derived = Scrypt(salt=salt, length=64, n=1 << log_n, r=r, p=p).derive(secret)
    return derived[:32], derived[32:]
