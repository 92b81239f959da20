"""Keys, passphrase files, and what sealed chunks hide and bind."""

import io
import re
import zlib
from dataclasses import replace
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.errors import JrcError, PassphraseError
from jrc_archive.payload.records import chunk
from jrc_archive.payload.records.keys import KEY_RECORD_SIZE, new_key, read_passphrase_file, unlock
from tests.payload.support import ARCHIVE_ID, KEY, contents, pack


@pytest.mark.parametrize("no_needless_waiting", [None])
def test_only_the_passphrase_unlocks() -> None:
    key, record = new_key("caf\u00e9")
    assert tuple(record[:4]) == (1, 16, 8, 2)  # scrypt, with two passes over 64 MiB
    assert len(record) == KEY_RECORD_SIZE and key not in record
    assert unlock("cafe\u0301", record) == key
    with pytest.raises(PassphraseError, match="wrong"):
        unlock("cafe", record)
    with pytest.raises(JrcError, match="damaged"):
        unlock("caf\u00e9", record[:9] + bytes([record[9] ^ 1]) + record[10:])
    with pytest.raises(PassphraseError, match="empty"):
        new_key("")


@pytest.mark.parametrize(
    "recipe", [(2, 16, 8, 1), (1, 19, 8, 1), (1, 255, 255, 1), (1, 16, 8, 9), (1, 16, 1, 1), (1, 0, 0, 0)]
)
def test_key_derivation_has_limits(recipe: tuple[int, ...]) -> None:
    front = bytes(recipe) + bytes(56)
    with pytest.raises(JrcError, match=r"unknown|limits"):
        unlock("x", front + zlib.crc32(front).to_bytes(4, "little"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize("end", ["", "\n", "\r\n"])
def test_passphrase_files(tmp_path: Path, encoding: str, end: str) -> None:
    (tmp_path / "key").write_bytes(f"\ufeff cafe\u0301 {end}".encode(encoding))
    assert read_passphrase_file(tmp_path / "key") == " caf\u00e9 "


@pytest.mark.parametrize(
    "data", [b"", b"\xef\xbb\xbf\r\n", b"caf\xe9", b"a\0b\0", b"x" * 70_000, None], ids=range(6)
)
def test_bad_passphrase_files(tmp_path: Path, data: bytes | None) -> None:
    if data is not None:
        (tmp_path / "key").write_bytes(data)
    with pytest.raises(PassphraseError, match=re.escape(str(tmp_path))):
        read_passphrase_file(tmp_path / "key")


@pytest.mark.parametrize(
    ("right", "typed", "hint"),
    [
        ("a b", "a b\t", "off the end"),
        ("a b", " a b ", "off both ends"),
        ("a b ", "a b", "end it with one space"),
        ("a b\r", "a b", "carriage return"),
        ("a b", "a c ", "Check it"),
        ("a b", " ", "Check it"),
    ],
)
def test_blank_space_is_told_from_a_wrong_passphrase(here: Path, right: str, typed: str, hint: str) -> None:
    warnings = jrc_archive.create(io.BytesIO(b"x"), "A", passphrase=right).warnings
    assert len(warnings) == (right != right.strip())
    with pytest.raises(PassphraseError, match=hint):
        list(jrc_archive.list_files("A", passphrase=typed))


def test_sealed_streams_show_nothing_and_take_nothing_else(tmp_path: Path) -> None:
    (tmp_path / "secret-name").write_bytes(b"secret words")
    plain, sealed = pack([tmp_path / "secret-name"])[0], pack([tmp_path / "secret-name"], key=KEY)[0]
    assert b"secret" in plain.rows and b"secret" not in sealed.data + sealed.rows
    assert sealed.check(with_key=False).complete
    with pytest.raises(PassphraseError):
        list(replace(sealed, key=None).listing())
    for forged in replace(sealed, key=bytes(32)), replace(plain, key=KEY):
        assert not forged.extract(tmp_path / "out").complete
    assert contents(tmp_path / "out") == {}


@pytest.mark.parametrize(
    "change", [{"number": 1}, {"offset": 512}, {"flags": chunk.SEALED}, {"first_member": 1}, {"kind": 2}]
)
def test_the_seal_binds_the_header(tmp_path: Path, change: dict[str, int]) -> None:
    record = pack([tmp_path], key=KEY)[0].records()[0]
    codec = chunk.ChunkCodec(ARCHIVE_ID, chunk.PAYLOAD, KEY)
    assert codec.decode(record) is not None
    header = record.header._replace(**change)
    forged = record._replace(header=header, digest=chunk._digest(chunk._FIELDS.pack(*header), record.stored))
    assert codec.is_intact(forged) and codec.decode(forged) is None
    assert chunk.ChunkCodec(bytes(16), chunk.PAYLOAD, KEY).decode(record) is None
