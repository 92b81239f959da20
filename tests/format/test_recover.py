"""recover.py, run as a user would: a process of its own that is told nothing but folders."""

import ast
import hashlib
import io
import itertools
import os
import re
import shutil
import struct
import subprocess
import sys
import tarfile
from pathlib import Path
from random import Random

import pytest
import zstandard

import jrc_archive
from jrc_archive.codec.design import design_rows, media_limit, medium_packets
from jrc_archive.format.recover import Archive, Code, Group
from jrc_archive.payload.pack.packer import Packer
from tests.format.support import LEVELS, SCRIPT, WITH_READ_ERRORS, harm, recover
from tests.support import contents, damaged, make_files, overwrite
from tests.test_fixtures import each_archive, each_release, unpack

pytestmark = pytest.mark.usefixtures("here")

WITH_PACKAGES = (sys.executable, "-I")
OLD_PYTHON = os.environ.get("JRC_OLD_PYTHON")


def tar_stream(output):
    return zstandard.ZstdDecompressor().stream_reader(output, read_across_frames=True).read()


def unpacked(result, folder="data"):
    """The files under a folder of a complete output."""
    assert result.returncode == 0, result.stderr.decode()
    with tarfile.open(fileobj=io.BytesIO(tar_stream(result.stdout))) as tar:
        members = [m for m in tar if m.name.startswith(f"{folder}/") and not m.isdir() and not m.issym()]
        return {m.name[len(folder) + 1 :]: tar.extractfile(m).read() for m in members}


def refused(result, message):
    return (result.returncode, result.stdout) == (1, b"") and message in result.stderr.decode()


def created(folder, size, media, **options):
    """The source `data` and the media in a folder, with a seeded archive id."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jrc_archive.commands.create.new_archive_id", lambda: Random(size).randbytes(16))
        jrc_archive.create(make_files(folder / "data", size), [folder / m for m in media], **options)
    return folder


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two default media, with two chunks in two windows."""
    return created(tmp_path_factory.mktemp("pair"), 1_900_000, "AB")


@pytest.fixture(scope="module")
def discs(tmp_path_factory):
    """Two media of three discs."""
    folder = created(tmp_path_factory.mktemp("discs"), 400_000, "AB", volume_size="1.3MB")
    assert len(list(folder.glob("A/vol*"))) == 3
    return folder


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return created(tmp_path_factory.mktemp("small"), 20_000, "A")


def compressible(sizes):
    """The folder `data`, with files that shrink to a tenth, so that many chunks take few frames."""
    rng = Random(0)
    for number, size in enumerate(sizes):
        blocks = (10 * rng.randbytes(1000) for _ in range(size // 10_000))
        (make_files("data", count=0) / f"file{number:03}").write_bytes(b"".join(blocks))
    return "data"


@pytest.fixture
def quick_key(monkeypatch):
    monkeypatch.setattr("jrc_archive.payload.records.keys._DEFAULT_COST", (10, 4, 3))


def rewrite_headers(folder, change):
    """Change the 224 bytes of fields in all headers of a medium, and give them the right SHA-256."""

    def changed(match):
        fields = change(bytearray(match[0][:224]))
        return fields + hashlib.sha256(fields).digest()

    for path in Path(folder).rglob("*.jrc"):
        path.write_bytes(re.sub(rb"(?s)JRC-ARCH.{248}", changed, path.read_bytes()))


# The script as a text


def test_the_script_is_ascii_for_python_3_8_and_the_standard_library():
    tree = ast.parse(SCRIPT.read_text("ascii"), feature_version=(3, 8))
    imported = {a.name for node in ast.walk(tree) if isinstance(node, ast.Import) for a in node.names}
    imported |= {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert {name.split(".")[0] for name in imported} - sys.stdlib_module_names == {"cryptography"}
    assert "__future__" not in imported  # Python plans to remove the one for annotations


# Layouts


@each_archive("plain", "volumes", "discs", "interleaved", "spread")
def test_archives_of_every_release_need_only_python(release, name):
    media = unpack(release, name)
    unpack(release, "originals")
    result = recover(*media)
    assert result.stderr == b""
    assert unpacked(result, "sample").items() >= {
        (name, data) for name, data in contents("sample").items() if name != "symlink"
    }
    assert unpacked(result, "large") == (contents("large") if name in ("volumes", "discs") else {})


@each_release
def test_the_output_is_that_of_earlier_scripts(release):
    (medium,) = unpack(release, "plain")
    earlier = recover(script=medium / "recover.py")
    assert earlier.returncode == 0 and recover(medium).stdout == earlier.stdout


@each_release
def test_fixtures_with_flips_that_need_a_search_give_no_byte(release):
    result = recover(*unpack(release, "damaged"))
    assert refused(result, "jrc restore") or refused(result, "intact header")


@pytest.mark.skipif(not OLD_PYTHON, reason="JRC_OLD_PYTHON names no Python")
def test_the_oldest_python(pair, discs):
    python, media = (OLD_PYTHON, "-I", "-S"), harm(LEVELS[-1], [pair / "A", pair / "B"], "worn", 1)
    assert unpacked(recover(*media, python=python)) == contents(pair / "data")
    assert refused(recover(discs / "A/vol0002", python=python), "Volume 1 is missing")


@pytest.mark.parametrize(
    ("media", "options"),
    [(8, {}), (9, {"packets": 13, "parity": 0}), (5, {"packets": 32, "parity": 100}), (2, {"packets": 8})],
    ids=["two phases", "odd packets", "four phases", "no spare packets"],
)
def test_the_last_medium_by_its_own_script(media, options):
    jrc_archive.create(make_files("data", 20_000), [f"M{m}" for m in range(media)], **options)
    for path in sorted(Path(f"M{media - 1}").glob("0001p*"))[: max(0, options.get("packets", 16) - 12)]:
        path.unlink()  # so that the spare packets are needed
    result = recover(script=f"M{media - 1}/recover.py")
    assert unpacked(result) == contents("data") and result.stderr == b""


def test_any_three_of_five_small_media():
    jrc_archive.create(make_files("data", 20_000), list("ABCDE"), packets=3)
    for three in itertools.combinations("ABCDE", 3):
        assert unpacked(recover(*three)) == contents("data"), three
    assert refused(recover("A", "E"), "more discs or media")


def test_exactly_eight_packets_whose_recipe_looks_far_ahead():
    jrc_archive.create(make_files("data", 20_000), list("0123456789"), packets=1)
    code = Code(1, 1, design_rows(1, 1, 10))
    eight = max(itertools.combinations(range(10), 8), key=lambda packets: max(code.recipe(packets, 9)))
    assert not code.recipe(eight, 3)
    assert unpacked(recover(*map(str, eight))) == contents("data")


def test_the_packets_of_every_layout_are_those_of_the_writer():
    for packets, phases in itertools.product(range(1, 33), (1, 2, 4)):
        if packets >= 8 or phases == 1:
            code, media = Code(packets, phases, [0] * 8), range(media_limit(packets, phases))
            written = [divmod(p, 64) for medium in media for p in medium_packets(medium, packets, phases)]
            assert [code.tap(packet) for packet in range(len(written))] == written


@pytest.mark.parametrize("packets", range(1, 8))
def test_small_media_with_nine_packets_between_them_have_a_recipe(packets):
    code, rng = Code(packets, 1, design_rows(packets, 1)), Random(packets)
    for _ in range(100):
        media = rng.sample(range(64 // packets), -(-9 // packets))
        assert code.recipe(tuple(m * packets + i for m in media for i in range(packets)), 9), media


def test_a_volume_of_two_groups():
    jrc_archive.create(make_files("data", 49_500_000), "A", packets=8, parity=1)
    overwrite("A/0001p003.jrc", 1_000_000, bytes(4096))
    overwrite("A/0001p005.jrc", 5_000_000, bytes(4096))
    assert unpacked(recover("A")) == contents("data")


# Damage


@pytest.mark.parametrize("level", LEVELS)
def test_every_level_of_damage(pair, level):
    media = harm(level, [pair / "A", pair / "B"], "worn", seed=1)
    assert unpacked(recover(*media)) == contents(pair / "data")


def test_read_errors(pair):
    result = recover(pair / "A", python=(sys.executable, "-I", "-S", WITH_READ_ERRORS, "0.25", "1"))
    assert unpacked(result) == contents(pair / "data")
    assert result.stderr.count(b"0001p000.jrc: Input/output error") == 1


def test_files_cut_short_and_other_things_under_their_names(small):
    shutil.copytree(small / "A", "A")
    for number, size in enumerate([0, 100, 30_001, 50_000]):
        os.truncate(f"A/0001p00{number}.jrc", size)
    os.truncate("A/0001m001.jrc", 200)
    shutil.copy("A/0001p015.jrc", "A/0001p005.jrc")
    shutil.copy("A/0001p015.jrc", "A/0001p999.jrc")
    Path("A/0001p006.jrc").unlink()
    Path("A/0001p006.jrc").mkdir()
    Path("A/vol0001").write_bytes(b"")
    assert unpacked(recover("A")) == contents(small / "data")


def test_two_copies_of_one_medium_make_up_for_each_other(small):
    copies = [damaged(small / "A", f"copy{seed}", seed, sectors=60, sector_size=512) for seed in (1, 2)]
    assert refused(recover(copies[0]), "missing from byte 0 to its end")
    assert unpacked(recover(*copies)) == contents(small / "data")


# Finding the files


def test_discs_of_mixed_media_as_a_cd_names_them(discs):
    shutil.copytree(discs / "A", "A")
    shutil.rmtree("A/vol0002")
    for path in sorted(Path("A").rglob("*"), reverse=True):
        path.rename(path.with_name(path.name.upper() + ";1" * path.is_file()))
    result = recover(script="A/VOL0001/RECOVER.PY;1")
    assert refused(result, "Volume 2 is missing") and b"Volume 3" not in result.stderr
    assert unpacked(recover(discs / "B/vol0002", script="A/VOL0001/RECOVER.PY;1")) == contents(discs / "data")


def test_discs_as_several_folders_or_side_by_side(discs):
    for number, name in enumerate(["one", "two", "three"], 1):
        shutil.copytree(discs / f"A/vol000{number}", name)
        shutil.copytree(name, "all", dirs_exist_ok=True)
    assert unpacked(recover("three", "one", "two", "one")) == contents(discs / "data")
    assert unpacked(recover(script="all/recover.py")) == contents(discs / "data")


def test_stray_files_are_ignored(small, discs):
    shutil.copytree(small / "A", "A")
    for name in "vol0001/0001m001.jrc", "vol0001/0001p000.jrc", "vol0003/0003p001.jrc":
        shutil.copy(discs / "A" / name, "A")
    Path("A/spares.txt").write_bytes(3 * SCRIPT.read_bytes())
    result = recover(discs / "B", script="A/recover.py")  # its own folder decides, though the other has more
    assert unpacked(result) == contents(small / "data")
    assert b"0001m001.jrc, which belongs to another archive" in result.stderr


def test_discs_that_were_burnt_before_the_end():
    jrc_archive.create(compressible([3_000_000]), "A", volume_size="800kB", packets=8)
    *early, _ = sorted(Path("A").glob("vol*"))
    for folder in early:
        rewrite_headers(folder, lambda h: h[:21] + bytes([h[21] & ~1]) + h[22:184] + bytes(40))
    assert unpacked(whole := recover("A")) == contents("data")
    part = recover(*early)
    assert part.returncode == 1 and b"to its end" in part.stderr
    assert part.stdout and whole.stdout.startswith(part.stdout)
    for path in Path("A").rglob("*m001.jrc"):
        path.unlink()
    assert recover(*early).stdout == part.stdout and unpacked(recover("A")) == contents("data")


def test_the_drafts_of_a_killed_run(small):
    shutil.copytree(small / "A", "A", ignore=shutil.ignore_patterns("*m001.jrc"))
    for path in Path("A").glob("*.jrc"):
        path.with_suffix(".jrc.jrc-draft").write_bytes(path.read_bytes() + bytes(600_000))
        path.unlink()
    assert unpacked(recover("A")) == contents(small / "data")


# Beyond the limit


def test_the_advice_gets_tar_past_the_gaps():
    jrc_archive.create(compressible([300_000] * 15 + [3_000_000] + [300_000] * 15), "A", packets=8, parity=0)
    whole = tar_stream(recover("A").stdout)
    archive = Archive(Path("A/0001m001.jrc").read_bytes(), {1: []})
    slots = dict(Group(archive, 1, 0, archive.frames).places(3))
    for share in 0.2, 0.39, 0.96:  # in a small file, where the large one starts, and in the last chunk
        overwrite("A/0001p003.jrc", 512 * slots[int(share * (archive.frames - 26))] + 99, b"damage")
    result = recover("A")
    report = result.stderr.decode()
    assert result.returncode == 1

    numbers = re.findall(r"Bytes (\S+) to (\S+) of", report) + re.findall(r"from byte (\S+) to its", report)
    (a, b), (c, d), end = numbers
    a, b, c, d, end = (int(number.replace(",", "")) for number in (a, b, c, d, end))
    kept = [(0, a), (b + 1, c), (d + 1, end)]
    assert tar_stream(result.stdout) == b"".join(whole[start:stop] for start, stop in kept)

    if not all(map(shutil.which, ["sh", "zstd", "tar"])) or os.name != "posix":
        pytest.skip("needs a shell, zstd and tar")
    Path("out").mkdir()
    Path("out/archive.tar.zst").write_bytes(result.stdout)
    cut_short = set()
    for command in re.findall(r"^  (tail .*)", report, re.MULTILINE):
        run = subprocess.run(command, shell=True, cwd="out", capture_output=True, text=True)
        assert "Unexpected EOF" in run.stderr and "Skipping" not in run.stderr
        cut_short.add(run.stdout.split()[-1].removeprefix("data/"))
    with tarfile.open(fileobj=io.BytesIO(whole)) as tar:
        spans = {m.name[5:]: (m.offset, m.offset_data + m.size) for m in tar if m.isfile()}
    saved = {name for name, span in spans.items() if any(x <= span[0] and span[1] <= y for x, y in kept)}
    source, out = contents("data"), contents("out/data")
    assert set(out) == saved | cut_short and len(saved) > 10 and len(cut_short) == 3
    assert all(out[name] == source[name] for name in saved)
    assert all(source[name].startswith(out[name]) for name in cut_short)


def create_with_changed_payload(monkeypatch, change, **options):
    """An archive of one chunk, which is changed before it gets its check words and checksums."""
    original = Packer.payload
    monkeypatch.setattr(Packer, "payload", lambda self: iter([change(bytearray().join(original(self)))]))
    jrc_archive.create(make_files("data", 20_000), "A", **options)


def test_a_chunk_with_a_wrong_hash_is_not_written(monkeypatch):
    create_with_changed_payload(monkeypatch, lambda chunk: chunk[:-1] + bytes([chunk[-1] ^ 1]))
    assert refused(recover("A"), "incomplete")


# Encryption


@each_release
def test_encrypted_archives_of_every_release(release):
    media = unpack(release, "encrypted")
    unpack(release, "originals")
    files = unpacked(recover(*media, python=WITH_PACKAGES, passphrase="fixture"), "sample")
    assert files["folder/random.bin"] == Path("sample/folder/random.bin").read_bytes()
    if not subprocess.run([sys.executable, "-I", "-S", "-c", "import cryptography"]).returncode:
        pytest.skip("this Python, like the embeddable one for Windows, keeps its packages under -S")
    assert refused(recover(*media, passphrase="fixture"), "Install the Python package `cryptography`")


def test_passphrases(quick_key):
    jrc_archive.create(compressible([1_200_000]), "A", passphrase="caf\u00e9")
    worn = damaged("A", "worn", sectors=25)
    assert unpacked(recover(worn, python=WITH_PACKAGES, passphrase="cafe\u0301")) == contents("data")
    assert refused(recover("A", python=WITH_PACKAGES, passphrase="cafe"), "passphrase is wrong")


@pytest.mark.skipif(os.name != "posix", reason="on Windows the prompt reads only the console")
def test_the_prompt(quick_key):
    jrc_archive.create(make_files("data", 20_000), "A", passphrase="x y")
    without_terminal = {"python": WITH_PACKAGES, "start_new_session": True}
    assert unpacked(recover("A", stdin=None, input=b"x y\n", **without_terminal)) == contents("data")
    assert refused(recover("A", **without_terminal), "JRC_PASSPHRASE")


def test_a_forged_chunk_is_not_written(monkeypatch, quick_key):
    def forge(chunk):
        chunk[100] ^= 1
        chunk[40:72] = hashlib.sha256(chunk[:40] + chunk[76:]).digest()
        return chunk

    create_with_changed_payload(monkeypatch, forge, passphrase="x")
    assert refused(recover("A", python=WITH_PACKAGES, passphrase="x"), "incomplete")


# Bad input


@pytest.mark.parametrize(
    ("offset", "field", "message"),
    [
        (16, struct.pack("<H", 2), "format version 2"),
        (19, b"\3", "header breaks the limits"),
        (28, bytes(4), "header breaks the limits"),
        (112, bytes([1, 40, 8, 1]), "key record breaks the limits"),
    ],
)
def test_headers_that_it_must_refuse(small, offset, field, message):
    shutil.copytree(small / "A", "A")
    rewrite_headers("A", lambda h: h[:offset] + field + h[offset + len(field) :])
    assert refused(recover("A", python=WITH_PACKAGES), message)


def test_folders_without_an_archive(small):
    assert refused(recover("."), "Name its folder")
    assert refused(recover(small / "A", "typo"), "typo is not a folder")


def test_a_closed_pipe(small):
    reading, writing = os.pipe()
    os.close(reading)
    result = recover(small / "A", stdout=writing)
    os.close(writing)
    assert result.returncode == 1
    assert re.fullmatch(rb"Stopped, so the output is incomplete: .*\n", result.stderr)


def test_a_terminal_gets_no_output(small):
    if not hasattr(os, "openpty"):
        pytest.skip("needs a pseudo-terminal")
    terminal = os.openpty()
    result = recover(small / "A", stdout=terminal[1])
    for descriptor in terminal:
        os.close(descriptor)
    assert result.returncode == 1 and b"Send the output to a file" in result.stderr
