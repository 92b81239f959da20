"""What a repair may touch, case by case."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from jrc_archive.format.header import MAGIC
from jrc_archive.read.find.identify import holds_packets
from jrc_archive.write import new_medium
from tests.check.faults import Killed, stopped, unreadable
from tests.support import contents, damaged, make_files, overwrite


@pytest.fixture
def pair(here):
    """What A holds. B is its sibling, and X another archive with files of the same sizes."""
    jrc_archive.create(make_files("src", 30_000), ["A", "B"])
    jrc_archive.create(make_files("oth", 30_000, seed=1), "X")
    return contents("A")


def packet_files(folder):
    return sorted(Path(folder).glob("*p0*.jrc"))


@pytest.mark.parametrize("media", ["A", "AB"])
def test_files_that_cannot_be_read_are_left_alone(pair, jrc, media):
    with unreadable(dict.fromkeys(packet_files("A"), (0, 1 << 30))):
        result = jrc("repair", *media)
    assert result.code and "may be intact" in result.err and contents("A") == pair


def test_only_checked_data_goes_over_what_cannot_be_read(pair):
    with unreadable(dict.fromkeys(packet_files("A"), (8192, 1 << 30))):
        report = jrc_archive.repair("A")
    assert report.status == "lost" and contents("A") == pair


@pytest.mark.parametrize("disguise", ["unreadable", "no headers", "noisy"])
def test_another_archives_medium_is_not_taken_for_ours(pair, jrc, disguise):
    shutil.copytree(damaged("X", "worn", flips=25) if disguise == "noisy" else "X", "F")
    Path("F/0001m001.jrc").unlink()
    for path in packet_files("F") if disguise == "no headers" else ():
        sectors = np.fromfile(path, np.uint8).reshape(-1, 512)
        sectors[sectors[:, :16].view("S16")[:, 0] == MAGIC] = 0
        sectors.tofile(path)
    before = contents("F")
    with unreadable(dict.fromkeys(packet_files("F") * (disguise == "unreadable"), (0, 1 << 30))):
        assert jrc("repair", "B", "F").code == 1
    assert contents("F") == before


def test_packets_are_told_from_anything_else_without_their_key(pair):
    rng = np.random.default_rng(0)
    assert all(holds_packets(path.read_bytes()[1024:], 2) for path in packet_files("X"))
    counting = np.arange(1 << 18, dtype=np.uint32).tobytes()
    assert not any(holds_packets(data, 0) for data in (b"", bytes(10**6), rng.bytes(10**6), counting))


def test_another_archives_files_in_the_folder_stay_and_the_rest_is_healed(pair, jrc):
    shutil.copy("X/0001p003.jrc", "A")
    overwrite("A/0001p005.jrc", 1000, Path("X/0001p009.jrc").read_bytes()[5120:7168])
    expected = contents("A")
    overwrite("A/0001p007.jrc", 0, bytes(3000))
    result = jrc("repair", "A")
    assert result.code == 1 and "Healed" not in result.out and contents("A") == expected
    assert "0001p003.jrc holds data of another archive" in result.err and "jrc salvage A" in result.err


def test_a_folder_that_mostly_holds_another_archive_is_not_written_to(pair, jrc):
    shutil.copy("A/0001p003.jrc", "X")
    Path("X/0001p004.jrc").unlink()
    before = contents("X")
    assert "most of what it holds is of another archive" in jrc("repair", "B", "X").err
    assert contents("X") == before


def test_downloads_are_used_and_kept(pair):
    for path in packet_files("A")[6:]:
        Path(f"{path}.part").write_bytes(path.read_bytes()[:-4000])
        path.unlink()
    parts = {name: data for name, data in contents("A").items() if name.endswith(".part")}
    assert jrc_archive.repair("A").healed == ["A"] and contents("A") == pair | parts
    assert jrc_archive.verify("A").status == "intact"


def test_files_under_wrong_names_are_copied_to_their_places(pair):
    paths = [*packet_files("A")[:12], Path("A/0001p015 (1).jrc")]
    for path, name in zip(paths[-2::-1], paths[:0:-1], strict=True):
        path.rename(name)
    Path("A/0001p013.jrc").rename("A/swap")
    Path("A/0001p014.jrc").rename("A/0001p013.jrc")
    Path("A/swap").rename("A/0001p014.jrc")
    report = jrc_archive.repair("A")
    assert report.healed == ["A"] and contents("A") == pair | {"0001p015 (1).jrc": pair["0001p011.jrc"]}


def test_in_a_lost_group_packets_that_are_out_of_place_stay(pair, jrc):
    for path in packet_files("A")[6:]:
        with packet_files("A")[0].open("ab") as file:
            file.write(path.read_bytes())
        path.unlink()
    heap = Path("A/0001p000.jrc").read_bytes()
    result = jrc("repair", "A")
    assert result.code == 4 and "jrc salvage A --to" in result.out
    assert Path("A/0001p000.jrc").read_bytes() == heap


def test_the_drafts_of_a_killed_repair_go_only_once_the_medium_does_without_them(pair):
    for path in packet_files("A")[4:]:
        path.unlink()
    with stopped(10**9, Killed()), pytest.MonkeyPatch.context() as patch:
        patch.setattr("jrc_archive.change.door.Door.commit", kill)
        jrc_archive.repair(["A", "B"])
    assert len(packet_files("A")) == 4
    assert jrc_archive.repair("A").healed == ["A"] and contents("A") == pair


def kill(*_):
    raise Killed


def test_a_medium_with_a_stale_marker_is_not_overwritten_and_a_repair_removes_that(pair, jrc):
    Path("A/unfinish.jrc").write_text("stale")
    for _ in "whole", "without its header file":
        before = contents("A")
        result = jrc("create", "oth", "--to", "A")
        assert result.code == 1 and "already holds an archive" in result.err and contents("A") == before
        assert jrc("repair", "B", "--to", "A").code == 1 and contents("A") == before
        Path("A/0001m001.jrc").unlink(missing_ok=True)
    assert jrc("repair", "A").code == 0 and contents("A") == pair


def test_a_new_medium_is_read_back(pair, jrc, monkeypatch):
    real = new_medium.write_window

    def lossy(file, group, window, packet, sectors):
        real(file, group, window, packet, sectors * np.uint64(packet != 5))

    monkeypatch.setattr(new_medium, "write_window", lossy)
    result = jrc("repair", "B", "--to", "new", "--json")
    assert (result.code, result.json["written"]) == (1, []) and "reads back damaged" in result.err
