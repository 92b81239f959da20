import errno
import io
import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from jrc_archive.check.group import GroupCheck
from jrc_archive.read.decode.bootstrap import Bootstrap
from jrc_archive.read.decode.effort import STAGES
from jrc_archive.read.decode.intact import ShortFrames
from jrc_archive.read.group import GroupReader
from jrc_archive.read.open import open_archive
from jrc_archive.system import files
from jrc_archive.workers import Workers
from tests.damage_table import ROWS, survives
from tests.support import contents, damaged, make_files, overwrite


@pytest.mark.parametrize("size", [1024, 1 << 20])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row.name)
def test_the_promised_damage(here, row, size):
    source = make_files("source", size, 1)
    jrc_archive.create(source, list("ABCD"))
    assert all(survives(row, source, "ABCD", "work", seed) for seed in range(3 if size == 1024 else 1))


@pytest.mark.parametrize(
    ("media", "harm", "level"),
    [
        ("A", {"flips": 3}, "single_medium"),
        ("A", {"sectors": 25}, "single_medium"),
        ("ABCD", {"flips": 1}, "single_medium"),
        ("ABCD", {"flips": 18}, "joint"),
        ("AB", {"sectors": 65, "sector_size": 512}, "joint"),
    ],
)
def test_frames_take_the_cheapest_level_that_works(archive, media, harm, level):
    copies = [damaged(medium, f"{medium}2", seed, **harm) for seed, medium in enumerate(media)]
    report = jrc_archive.restore(copies, "out")
    frames = vars(report.frames)
    assert max(frames, key=frames.get) == level and report.status == "recoverable"
    assert contents("out/src") == contents("src")


def test_an_intact_medium_is_preferred_and_spares_the_rest(archive):
    report = jrc_archive.restore([damaged("A", "A2", flips=3), "B", "C"], "out")
    assert report.frames == jrc_archive.FrameCounts(straightforward=report.frames.straightforward)
    assert [medium.state for medium in report.media] == ["damaged", "intact", "unread"]


def test_parity_supplies_frames_that_lost_too_many_packets(here):
    jrc_archive.create(make_files("src", 2 << 20), "A")
    jrc_archive.create("src", "B", parity=0)
    assert jrc_archive.restore(damaged("A", "A2", sectors=33, sector_size=512), "out").frames.parity > 10
    assert contents("out/src") == contents("src")
    assert jrc_archive.restore(damaged("B", "B2", sectors=33, sector_size=512), "none").status == "lost"


@pytest.mark.parametrize(
    ("media", "packets", "sectors"), [(1, 9, 12), (1, 10, 20), (1, 12, 31), (1, 16, 45), (4, 16, 85)]
)
def test_frames_short_of_packets_are_solved_together(here, media, packets, sectors):
    names = list("ABCD"[:media])
    jrc_archive.create(make_files("src", 3 << 20), names, packets=packets)
    worn = [
        damaged(name, f"{name}2", seed, sectors=sectors, sector_size=512) for seed, name in enumerate(names)
    ]
    frames = jrc_archive.restore(worn, "out").frames
    assert contents("out/src") == contents("src")
    assert frames.parity > 150  # the group has 134 parity frames
    report = jrc_archive.verify(worn)
    assert report.status == "recoverable" and report.frames.parity >= frames.parity
    assert 0.2 < report.margin.parity_used < 1 and 0 < report.margin.headroom < 0.35
    assert [medium.restores_alone for medium in report.media] == [media == 1] * media
    assert len(jrc_archive.repair(worn).healed) == media and contents("A2") == contents("A")


def test_frames_that_parity_supplies_before_the_joint_solve_do_not_disturb_it(here, monkeypatch):
    real = ShortFrames.solve

    def solve(short):
        """As if the parity had supplied the first and the last of them meanwhile."""
        frames = short._frames
        early = np.flatnonzero(~frames.known[: frames.group.listed])[[0, -1]]
        frames.bodies[early], frames.known[early] = whole.bodies[early], True
        solved.extend(real(short))
        return early[:0]

    jrc_archive.create(make_files("src", 1 << 20), "A")
    archive, solved = open_archive("A"), []
    with Workers(1) as workers:
        whole = GroupCheck(archive, next(archive.groups()), workers).recover().frames
    monkeypatch.setattr(ShortFrames, "solve", solve)
    jrc_archive.restore(damaged("A", "A2", sectors=48, sector_size=512), "out")
    assert len(solved) > 81 and contents("out/src") == contents("src")  # the group has 81 parity frames


def test_more_lost_sectors_never_restore_more(here):
    jrc_archive.create(make_files("src", 1 << 20), "A")
    # With one seed, each level loses the sectors of the level before, and more.
    worn = [damaged("A", f"A{share}", sectors=share) for share in range(36, 72, 3)]
    lost = [jrc_archive.restore(medium, io.BytesIO()).frames.lost for medium in worn]
    assert lost == sorted(lost) and lost[3] == 0 < lost[-1]


def test_the_result_does_not_depend_on_the_number_of_threads(here, monkeypatch):
    monkeypatch.setattr("jrc_archive.format.layout._WINDOW_FRAMES", 20)
    monkeypatch.setattr("jrc_archive.read.group.GroupReader._bootstrap", lambda *_: False)
    monkeypatch.setitem(STAGES, "normal", STAGES["normal"][:2])
    jrc_archive.create(make_files("src", 100_000), "A")
    worn = damaged("A", "A2", flips=7)
    one, five = (jrc_archive.restore(worn, io.BytesIO(), jobs=jobs).frames for jobs in (1, 5))
    assert one == five and one.single_medium


@pytest.mark.parametrize(("media", "given", "flips"), [("A", 1, 7), ("ABCD", 4, 25), ("ABCDE", 1, 6)])
def test_parity_carries_searches_that_are_stuck(here, monkeypatch, media, given, flips):
    monkeypatch.setattr("jrc_archive.read.group.GroupReader._escalate", None)  # no frame gets a long search
    jrc_archive.create(make_files("src", 1 << 20), list(media))
    worn = [damaged(name, f"{name}2", seed, flips=flips) for seed, name in enumerate(media[:given])]
    assert jrc_archive.restore(worn, "out").frames.parity > 100  # the group has 81 parity frames
    assert contents("out/src") == contents("src")


def test_two_groups_are_read_at_once_but_not_searched_in_step_at_once(here, small_groups, monkeypatch):
    """That takes the most memory."""
    both, running, counts = threading.Barrier(2, timeout=60), set(), []

    def bootstrap(reader, real=GroupReader._bootstrap):
        both.wait()
        return real(reader)

    def run(search, patience, real=Bootstrap.run):
        running.add(search)
        solved = real(search, patience)
        counts.append(len(running))
        running.remove(search)
        return solved

    monkeypatch.setattr(GroupReader, "_bootstrap", bootstrap)
    monkeypatch.setattr(Bootstrap, "run", run)
    jrc_archive.create(make_files("src", 1_600_000), "A", parity=20)
    jrc_archive.restore(damaged("A", "A2", flips=6.5), "out", jobs=2)
    assert counts == [1, 1] and contents("out/src") == contents("src")


@pytest.mark.parametrize("lost", range(9))
def test_nine_packets_spare_any_one_file(here, lost):
    jrc_archive.create(make_files("src", 100_000), "A", packets=9, parity=0)
    Path(f"A/0001p{lost:03}.jrc").unlink()
    jrc_archive.restore("A", "out")
    assert contents("out/src") == contents("src")


def test_one_hopeless_medium_asks_for_more_and_leaves_no_file(archive, jrc):
    result = jrc("restore", damaged("A", "A2", flips=18), "--to", "out", "--json")
    assert (result.code, result.json["status"]) == (4, "lost")
    assert "More media are needed" in result.err and "about 2 as damaged" in result.err
    assert result.json["media"][0]["bit_error_rate"] == pytest.approx(0.18, rel=0.1)
    assert contents("out") == {}


@pytest.mark.parametrize(
    "harm", [{"flips": 50}, {"flips": 35}, {"sectors": 100}, {"sectors": 99, "fill": "random"}]
)
def test_a_useless_medium_does_no_harm(archive, harm):
    Path("empty").mkdir()
    jrc_archive.restore([damaged("B", "B2", 1, **harm), "empty", damaged("A", "A2", flips=5.5)], "out")
    assert contents("out/src") == contents("src")


def test_headers_manifests_and_the_file_list_outlast_the_data(jrc):
    jrc_archive.create(make_files("src", 4 << 20, 40), "A")
    damaged("A", "A2", sectors=53, sector_size=512, fill="random")
    result = jrc("restore", "A2", "--to", "out", "--json")
    assert result.code == 4 and result.json["lost_files"] == [f"src/{name}" for name in contents("src")]
    assert jrc("list", "A2").out == jrc("list", "A").out
    assert jrc("manifest", "A2").out == jrc("manifest", "A").out


def test_loss_stays_local_and_a_rerun_with_another_medium_keeps_what_is_there(here, small_groups):
    jrc_archive.create(make_files("src", 6 << 20, 24), ["A", "B"])
    for path in Path("A").glob("*p*.jrc"):
        overwrite(path, 400_000, bytes(150_000))
    first = jrc_archive.restore("A", "out")
    kept = {name: os.stat(f"out/src/{name}").st_ino for name in contents("out/src")}
    assert first.status == "lost" and 4 <= len(first.lost_files) <= 14
    assert sorted([*first.lost_files, *(f"src/{name}" for name in kept)]) == [
        f"src/{n}" for n in contents("src")
    ]
    assert jrc_archive.verify("A").lost_files == first.lost_files
    second = jrc_archive.restore(["A", damaged("B", "B2", flips=3)], "out")
    assert second.status == "recoverable" and not second.conflicts and contents("out/src") == contents("src")
    assert all(os.stat(f"out/src/{name}").st_ino == inode for name, inode in kept.items())


def test_an_archive_whose_end_is_cut_off_gives_its_start_and_is_never_called_whole(jrc, small_groups):
    jrc_archive.create(make_files("src", 6 << 20, 24), "A")
    Path("A/0001m001.jrc").unlink()
    for path in Path("A").glob("*.jrc"):
        os.truncate(path, path.stat().st_size // 2)
    assert [
        jrc(*command, "A").code for command in (["restore", "--to=out"], ["verify"], ["list"], ["repair"])
    ] == [4] * 4
    assert len(contents("out/src")) >= 7 and contents("out/src").items() <= contents("src").items()


@pytest.mark.parametrize(("copies", "flips"), [(2, 9), (3, 11)])
def test_copies_of_one_medium_are_combined(archive, copies, flips):
    media = [damaged("A", f"A{seed}", seed, flips=flips) for seed in range(copies)]
    assert jrc_archive.restore(media[0], "alone").status == "lost"
    jrc_archive.restore(media, "out")
    assert contents("out/src") == contents("src")


@pytest.mark.parametrize("again", [{"ends": 1}, {"flips": 0.5}, {"sectors": 50}])
@pytest.mark.parametrize("reads", [2, 3])
def test_reads_that_share_their_errors_are_not_overrated(archive, again, reads):
    worn = damaged("A", "worn", flips=5.5)
    jrc_archive.restore([worn, *(damaged(worn, f"read{n}", n, **again) for n in range(1, reads))], "out")
    assert contents("out/src") == contents("src")


def test_read_errors_cost_only_the_unreadable_sectors(archive, monkeypatch):
    real, failed = files._read, []

    def read(file, offset, out):
        sectors = range(offset // 512, -(-(offset + len(out)) // 512))
        if any(sector % 5 == 2 for sector in sectors):
            failed.extend([(os.fstat(file).st_ino, offset)] * (len(sectors) == 1))
            raise OSError(errno.EIO, "Input/output error")
        return real(file, offset, out)

    monkeypatch.setattr(files, "_read", read)
    report = jrc_archive.restore("A", "out")
    assert contents("out/src") == contents("src")
    assert report.media[0].missing_share == pytest.approx(0.2, abs=0.01)
    assert "input/output error" in report.warnings[0] and len(failed) == len(set(failed))


@pytest.mark.parametrize("flips", [0, 3])
@pytest.mark.parametrize("slip", [1, -1, 512, -512, 4000, -9000, 700_000])
def test_resynchronisation(here, slip, flips):
    jrc_archive.create(make_files("src", 1 << 20), "A")
    rng = np.random.default_rng(1)
    for path in damaged("A", "A2", flips=flips).iterdir():
        data = bytearray(path.read_bytes())
        for change in slip, -slip if abs(slip) < 10_000 else 3:  # the size of the file gives nothing away
            at = int(rng.integers(len(data) + 1))
            data[at : at + max(-change, 0)] = rng.bytes(max(change, 0))
        path.write_bytes(data)
    report = jrc_archive.restore("A2", "out")
    assert contents("out/src") == contents("src") and report.media[0].missing_share < 0.1


def test_noise_that_differs_from_file_to_file_and_along_them(here):
    jrc_archive.create(make_files("src", 1 << 20), "A")
    light, heavy = damaged("A", "light", flips=0.5), damaged("A", "heavy", flips=22)
    for number, path in enumerate(sorted(light.glob("*p*.jrc"))):
        data = (heavy / path.name).read_bytes()
        overwrite(path, 0, data[: len(data) // 2] if number % 2 else data if number == 4 else b"")
    jrc_archive.restore(light, "out")
    assert contents("out/src") == contents("src")


def test_noise_that_spares_the_sync_words_is_learnt_from_decoded_frames(here):
    jrc_archive.create(make_files("src", 1 << 20), "A")
    for path in damaged("A", "A2", flips=4.5).glob("*p*.jrc"):
        sectors = np.fromfile(path, np.uint32).reshape(-1, 128)
        sectors[:, 0] = np.fromfile(f"A/{path.name}", np.uint32)[::128]
        sectors.tofile(path)
    jrc_archive.restore("A2", "out")
    assert contents("out/src") == contents("src")


def test_names_in_any_letter_case(archive):
    for path in Path("A").iterdir():
        shutil.move(path, path.with_name(path.name.upper() + ";1"))
    assert jrc_archive.verify("A", deep=True).status == "intact"
