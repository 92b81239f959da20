"""What is there is found, whatever it is called, and what is not there is missed."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from jrc_archive.format.header import MAGIC
from jrc_archive.read.find import headers
from jrc_archive.read.open import open_archive
from jrc_archive.system.shell import _windows_word
from tests.filesystems import filesystem, mounted
from tests.support import contents, damaged, make_files, overwrite


@pytest.fixture
def tight(here):
    """A has no packet file to spare."""
    jrc_archive.create(make_files("src", 40_000), ["A", "B"], packets=8)
    return sorted(Path("A").glob("*p0*.jrc"))


@pytest.fixture
def discs(here):
    """A and B, of three volumes."""
    assert (
        jrc_archive.create(make_files("src", 1_500_000), ["A", "B"], packets=8, volume_size="1300kB").volumes
        == 3
    )


def restores(*media):
    shutil.rmtree("out", ignore_errors=True)
    return jrc_archive.restore(media, "out").status != "lost" and contents("out/src") == contents("src")


@pytest.mark.parametrize("pattern", ["{stem} (1).jrc", "{name}.part", "FILE{i:04}.CHK", "Copy of {name}"])
@pytest.mark.parametrize("flips", [0, 12])
def test_renamed_files(tight, pattern, flips):
    for i, path in enumerate(sorted(damaged("A", "A2", flips=flips).iterdir())):
        path.rename(path.with_name(pattern.format(i=i, stem=path.stem, name=path.name)))
    assert len(open_archive("A2").volumes[1][0].sources) == 8
    assert flips or (restores("A2") and jrc_archive.verify("A2").status == "recoverable")


def test_swapped_files_in_a_volume_that_was_taken_on_trust(discs):
    one, other = Path("A/vol0002/0002p003.jrc"), Path("A/vol0002/0002p004.jrc")
    data = one.read_bytes()
    other.replace(one)
    other.write_bytes(data)
    assert restores("A")
    assert jrc_archive.verify("A").media[0].damaged_files == [f"vol0002/{one.name}", f"vol0002/{other.name}"]


def test_opening_an_intact_medium_reads_little(discs):
    assert open_archive("A").media[0].store.bytes_read < 32 << 10


@pytest.mark.parametrize("broken", [str.upper, str.lower])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_broken_file_does_not_hide_its_twin(tight, broken, kept):
    if Path("a").exists():
        pytest.skip("this filesystem has no twins in another letter case")
    for path in tight:
        data = path.read_bytes()
        shutil.copy(path, path.with_name(path.name.upper()))
        path.with_name(broken(path.name)).write_bytes(data[: int(kept * len(data))])
    assert restores("A")
    assert not jrc_archive.repair("A").failures and jrc_archive.verify("A").status == "intact"


@pytest.mark.parametrize("stray", ["0002m001.jrc", "0001m001.jrc", "0002p001.jrc", "0001p009.jrc"])
def test_a_stray_file_of_another_archive_is_ignored(tight, jrc, stray):
    jrc_archive.create(make_files("other", 500_000, seed=1), "X", volume_size="2MB")
    shutil.copy(next(Path("X").rglob(stray)), "A")
    assert restores("A") and restores("B", "A")
    assert jrc("scrub", "A", "B", "--share=100").code == (3 if stray == "0001m001.jrc" else 0)


def test_two_whole_archives_in_a_folder_take_a_further_medium_to_choose(tight, jrc):
    jrc_archive.create(make_files("other", 1000, seed=1), "X", volume_size="2MB")
    shutil.move("X/vol0001", "A")
    assert "jrc salvage A --to" in jrc("restore", "A", "--to=out").err
    assert restores("A", "B")


def header_rows(path):
    sectors = np.fromfile(path, np.uint8).reshape(-1, 512)
    return sectors, np.flatnonzero(sectors[:, :16].view("S16")[:, 0] == MAGIC)


def test_headers_that_survive_only_in_the_middle(tight, monkeypatch):
    monkeypatch.setattr(headers, "_GLANCE", 1024)
    monkeypatch.setattr(headers, "_STEP", 4096)
    Path("A/0001m001.jrc").unlink()
    for path in tight:
        sectors, rows = header_rows(path)
        sectors[np.delete(rows, len(rows) // 2)] = 0
        sectors.tofile(path)
    assert restores("A")


def test_media_vote_on_the_header_together(archive):
    for number, medium in enumerate("ABC"):
        next(Path(medium).glob("*m0*")).unlink()
        for i, path in enumerate(sorted(Path(medium).glob("*p0*"))):
            sectors, rows = header_rows(path)
            sectors[rows[i == 0 :]] = 0
            if i == 0:
                sectors[rows[0], [30 + number, 256 + 30 + number]] ^= 1
            sectors.tofile(path)
        with pytest.raises(jrc_archive.NoArchiveError):
            open_archive(medium)
    assert restores(*"ABC")


def test_finished_volumes_beside_a_marker(discs):
    Path("B/unfinish.jrc").write_text("")
    for path in [*Path("B").rglob("*m002.jrc"), *Path("B/vol0003").glob("*p0*")]:
        path.unlink()
    shutil.rmtree("A/vol0002")
    assert restores("A", "B") and not restores("B") and contents("out/src")
    assert len(jrc_archive.repair(["A", "B"]).healed) == 2 and not Path("B/unfinish.jrc").exists()


def test_a_flat_medium_misses_a_volume(discs, jrc):
    for folder in Path("A").iterdir():
        shutil.copytree(folder, "flat", dirs_exist_ok=True)
    whole = contents("flat")
    for path in Path("flat").glob("0002*"):
        path.unlink()
    assert jrc("verify", "flat", "B").code == 3
    assert jrc("repair", "flat", "B").code == 0 and contents("flat") == whole


@pytest.mark.parametrize("media", ["AAA", "ABA"])
def test_discs_with_their_folders_are_intact(discs, jrc, media):
    for number, medium in enumerate(media, 1):
        shutil.copytree(f"{medium}/vol000{number}", f"disc{number}/vol000{number}")
    result = jrc("repair", "disc1", "disc2", "disc3", "--json")
    assert (result.json["status"], result.json["bytes_written"]) == ("intact", 0)
    result = jrc("verify", "disc1", "disc3")
    assert result.code == 4 and "Fetch disc 2 (vol0002)" in result.out and "damaged" not in result.out


def test_alone_judges_the_disc_at_hand(discs, jrc):
    shutil.copytree("A/vol0002", "disc/vol0002")
    assert [jrc("verify", place, "--alone").code for place in ("disc", "A/vol0001", "A/vol0003")] == [0] * 3
    assert jrc("verify", "disc", "--alone", "--deep").code == 0
    overwrite("disc/vol0002/0002p001.jrc", 2000, b"rot")
    assert jrc("verify", "disc", "--alone").code == 3
    Path("disc/vol0002/0002m001.jrc").unlink()
    assert jrc("verify", "disc", "--alone").code == 3
    for path in Path("disc").rglob("*p00[1-3].jrc"):
        path.unlink()
    result = jrc("verify", "disc", "--alone")
    assert result.code == 4 and "Fetch" not in result.out


def test_alone_calls_an_intact_disc_intact_even_if_it_is_too_small_to_decode(jrc):
    jrc_archive.create(make_files("src", 1000), list("ABC"), packets=3)
    assert (jrc("verify", "A", "--alone").code, jrc("verify", "A").code) == (0, 4)


def test_a_volume_of_only_the_file_lists_parity_is_computed_again(jrc):
    options = {"packets": 8, "volume_size": "1300kB"}
    jrc_archive.create(make_files("src", 1000), "probe", **options)
    size = (open_archive("probe").header.volume_frames - 10) * 4024
    assert jrc_archive.create(make_files("src", size), "A", **options).volumes == 2
    whole = contents("A")
    shutil.rmtree("A/vol0002")
    assert jrc("verify", "A").code == 3
    assert jrc("repair", "A/vol0001", "--to=new", "--number=1").code == 0 and contents("new") == whole
    assert jrc("repair", "A").code == 0 and contents("A") == whole


def test_a_copy_of_the_sibling_is_pointed_out(tight, jrc):
    shutil.rmtree("B")
    shutil.copytree("A", "B")
    assert all(
        "A and B hold the same medium" in jrc(each, "A", "B").err for each in ("verify", "repair", "scrub")
    )


@pytest.mark.parametrize("hideout", ["lost+found", "heap"])
def test_salvage_is_advised_where_it_gets_more(tight, jrc, hideout):
    if hideout == "heap":
        Path("A/heap").write_bytes(b"odd" + b"".join(path.read_bytes() for path in tight))
    for path in tight[3:]:
        path.unlink() if hideout == "heap" else os.renames(path, f"A/{hideout}/{path.name}")
    assert "jrc salvage A --to NEW_FOLDER" in jrc("restore", "A", "--to=out").err
    assert jrc("salvage", "A", "--to=S").code == 0 and restores("S")
    assert "salvage" not in jrc("restore", damaged("B", "B2", sectors=60), "--to=none").err


def test_on_btrfs_the_advice_is_to_read_past_its_checksums(jrc, impatient):
    with filesystem("btrfs", "mnt"):
        jrc_archive.create(make_files("src", 40_000), "mnt/A")
        starts = np.concatenate([np.fromfile(path, np.uint64)[::512] for path in Path("mnt/A").glob("*p0*")])
    image = np.memmap("mnt.img", np.uint64).reshape(-1, 512)
    image[np.isin(image[:, 0], starts), 100] ^= np.uint64(1)
    image.flush()
    del image
    with mounted("btrfs", "mnt.img", "mnt"):
        result = jrc("restore", "mnt/A", "--to=out")
    assert result.code and "mount -o ro,rescue=ignoredatacsums /dev/loop" in result.err
    with mounted("btrfs", "mnt.img", "mnt", "ro,rescue=ignoredatacsums"):
        assert restores("mnt/A")


def test_commands_are_quoted_for_windows():
    words = [r"E:\photos", "my 3", "E:\\a b\\", "a&b"]
    assert list(map(_windows_word, words)) == [r"E:\photos", '"my 3"', '"E:\\a b\\\\"', '"a&b"']


def test_the_volumes_of_one_disc_are_missed_together_and_one_by_one(jrc, monkeypatch):
    monkeypatch.setattr("jrc_archive.write.settings.MAX_SLOTS", 300)
    jrc_archive.create(make_files("src", 3_000_000), ["A", "B"], volume_size="7MB")
    whole = contents("A")
    assert jrc("verify", "A/vol0001", "--alone").code == 0
    assert "Fetch disc 1 (vol0001)" in jrc("verify", "A/vol0002").out
    for path in Path("A/vol0001").glob("0002*"):
        path.unlink()
    assert jrc("verify", "A/vol0001", "--alone").code == 4
    assert jrc("repair", "A/vol0001", "B").code == 0 and contents("A") == whole
