"""A restore from one disc at a time gives what a whole one does, in any order and after any kill."""

import io
import os
import random
import shutil
import sys
from dataclasses import replace
from itertools import count, pairwise
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.errors import JrcError, UsageError
from jrc_archive.payload.pack import catalog_writer
from jrc_archive.payload.pack import packer as packing
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.discs import run
from jrc_archive.ranges import Ranges
from jrc_archive.system.folder import Folder
from tests.filesystems import filesystem
from tests.payload.support import (
    ARCHIVE_ID,
    KEY,
    contents,
    forge,
    needs_posix,
    pack,
    snapshot,
    tar_of,
)
from tests.support import damaged, make_files

DISCS = 5
SYMLINK = [] if sys.platform == "win32" else ["a/symlink"]


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    rng, source = random.Random(8), tmp_path_factory.mktemp("discs") / "s"
    for folder in "a", "b/deep", "c", "empty":
        (source / folder).mkdir(parents=True)
    for name in "a/1", "a/2", "b/deep/1", "b/3", "c/1", "c/2":
        (source / name).write_bytes(rng.randbytes(rng.choice([0, 100, 9000, 20_000])))
    (source / "b/big").write_bytes(rng.randbytes(200_000))
    (source / "c/small").write_bytes(rng.randbytes(100))
    with open(source / "c/holes", "wb") as file:
        for offset in 8192, 100_000, 300_000:
            file.seek(offset)
            file.write(rng.randbytes(20_000))
        file.truncate(400_000)
    for origin, link in ("a/1", "c/link"), ("b/big", "c/twin1"), ("b/big", "c/twin2"):
        os.link(source / origin, source / link)
    if sys.platform != "win32":
        (source / "a/symlink").symlink_to("1")
        (source / "b").chmod(0o550)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packing, "CHUNK_SIZE", 20_000)
        patch.setattr(catalog_writer, "CATALOG_CHUNK_SIZE", 300)
        return pack([source], key=KEY)[0], source


def give(archive, disc, target, include=(), lost=(), **options):
    """The payload is cut into equal discs, and the catalog lies across the last two."""
    start, stop = list(pairwise(archive.payload_size * n // DISCS for n in range(DISCS + 1)))[disc]
    half = archive.catalog_size // 2
    lost_rows = {DISCS - 2: [(half, 1 << 60)], DISCS - 1: [(0, half)]}.get(disc, [(0, 1 << 60)])
    part = replace(archive, lost=[(0, start), (stop, 1 << 60), *lost], lost_rows=lost_rows, piece_size=70_000)
    options = {"overwrite": False, "change_names": False, **options}
    at_hand = Ranges([(start, stop)])
    standing = run.extract_part(part, target, at_hand, include=include, **options)
    archive.served += part.served
    return standing


def give_all(archive, order, target, **options):
    for disc in order:
        if not (standing := give(archive, disc, target, **options)).needed:
            break
    return standing


def give_as_asked(archive, standing, target, **options):
    """Returns the discs too."""
    given = []
    while standing.needed:
        assert len(given) < 2 * DISCS
        start = next(iter(standing.needed))[0]
        given.append(max(n for n in range(DISCS) if archive.payload_size * n // DISCS <= start))
        standing = give(archive, given[-1], target, **options)
    return standing.outcome, given


def shuffled(seed):
    return random.Random(seed).sample(range(DISCS), DISCS)


def assert_same(target, expected):
    assert os.listdir(target) == ["s"] and snapshot(target / "s") == snapshot(expected)


@pytest.mark.parametrize("include", [[], ["twin*", "link"], ["twin2"], ["s/b/deep", "holes"]], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_any_order_gives_what_a_whole_restore_does(sample, tmp_path, seed, include):
    archive, _ = sample
    whole = archive.extract(tmp_path / "whole", *include)
    order = [range(DISCS), range(DISCS)[::-1], shuffled(len(str(include)))][seed]
    standing = give_all(archive, order, tmp_path / "out", include=include)
    outcome, again = give_as_asked(archive, standing, tmp_path / "out", include=include)
    assert outcome == whole
    assert not again or (
        "twin" in str(include) and seed != 1
    )  # A link came after its file, and before the list.
    assert_same(tmp_path / "out", tmp_path / "whole/s")
    for name in contents(tmp_path / "whole"):
        assert (tmp_path / "out" / name).stat().st_nlink == (tmp_path / "whole" / name).stat().st_nlink


def test_the_file_list_spares_discs(sample, tmp_path):
    archive, _ = sample
    assert give(archive, 4, tmp_path, ["s/a/2"]).wants_catalog
    needed = give(archive, 3, tmp_path, ["s/a/2"]).needed
    assert list(needed) == [archive.entry("s/a/2").needs]
    with pytest.raises(UsageError, match="begun with --include 's/a/2'"):
        give(archive, 0, tmp_path)


def test_patterns_that_match_nothing(sample, tmp_path):
    outcome = give_all(sample[0], range(DISCS), tmp_path / "some", include=["big", "typo"]).outcome
    assert outcome.complete and "matches 'typo'" in outcome.warnings[0]
    with pytest.raises(JrcError, match="matches 'typo'"):
        give_all(sample[0], range(DISCS), tmp_path / "none", include=["typo"])
    assert os.listdir(tmp_path / "none") == []


def test_a_file_that_a_later_link_needs_is_asked_for_again(sample, tmp_path):
    archive, source = sample
    assert give_all(archive, [*range(DISCS)] * 2, tmp_path, include=["twin*"]).outcome.complete
    assert contents(tmp_path) == dict.fromkeys(["s/c/twin1", "s/c/twin2"], (source / "b/big").read_bytes())


class Killed(BaseException):
    pass


@pytest.mark.parametrize("seed", range(6))
def test_a_kill_at_any_moment_costs_only_that_run(sample, tmp_path, monkeypatch, seed):
    """From some call on, nothing reaches the disk, not even tidying up."""
    (archive, source), rng = sample, random.Random(seed)
    files, left = contents(source.parent), [1e9]

    def mortal(call):
        def wrapper(*arguments, **keywords):
            left[0] -= 1
            if left[0] < 0:
                raise Killed
            return call(*arguments, **keywords)

        return wrapper

    for name in "create", "rename", "link", "remove", "make_folder", "open_folder":
        monkeypatch.setattr(Folder, name, mortal(getattr(Folder, name)))
    for disc in shuffled(seed):
        for limit in count(rng.randrange(8), rng.randrange(3, 12)):
            left[0] = limit
            try:
                standing = give(archive, disc, tmp_path, overwrite=seed % 2 == 1)
                break
            except Killed:
                assert {
                    k: v for k, v in contents(tmp_path).items() if ".jrc-" not in k
                }.items() <= files.items()
    assert standing.outcome == type(standing.outcome)(
        files=standing.outcome.files, size=standing.outcome.size
    )
    assert standing.outcome.files == archive.check().files
    assert_same(tmp_path, source)


def test_two_damaged_copies_of_a_disc_add_up(sample, tmp_path):
    archive, source = sample
    middle = archive.payload_size // 2
    standing = give_all(archive, [0, 1, 3, 4, 2], tmp_path, lost=[(middle, middle + 10)])
    assert list(standing.needed) == [(middle, middle + 10)] and "s/b/big" in standing.outcome.lost_files
    assert give(archive, 2, tmp_path, lost=[(middle + 10, middle + 99_999)]).outcome.complete
    assert_same(tmp_path, source)


@pytest.mark.parametrize("pattern", ["payload-*", "catalog-*", "ledger"])
@pytest.mark.parametrize("delete", [False, True])
def test_harm_to_what_is_kept_gives_no_wrong_byte(sample, tmp_path, pattern, delete):
    archive, source = sample
    give_all(archive, [0, 2, 4], tmp_path)
    paths = list(tmp_path.glob(f".jrc-discs-*/{pattern}"))
    assert paths
    for path in paths:
        path.unlink() if delete else path.write_bytes(bytes(byte ^ 1 for byte in path.read_bytes()))
    assert give_all(archive, [1, 3, *range(DISCS), *range(DISCS)], tmp_path).outcome.complete
    assert_same(tmp_path, source)


def test_no_link_is_made_to_a_file_that_was_changed_meanwhile(sample, tmp_path):
    archive, source = sample
    give(archive, 0, tmp_path)
    (tmp_path / "s/a/1").write_bytes(b"edited")
    outcome = give_all(archive, [1, 2, 3, 4, 0], tmp_path).outcome
    assert outcome.complete and outcome.conflicts == ["s/a/1"]
    assert contents(tmp_path / "s") == {
        **contents(source),
        "a/1": b"edited",
        **dict.fromkeys(SYMLINK, b"edited"),
    }


def replace_unseen(path):
    """By a file with the same size, time and permissions."""
    other = path.with_name("other")
    other.write_bytes(bytes(byte ^ 1 for byte in path.read_bytes()))
    shutil.copystat(path, other)
    other.replace(path)


def replace_by_folder(path):
    path.unlink()
    path.mkdir()


@pytest.mark.parametrize("name", ["b/big", "c/holes", "c/small"])
@pytest.mark.parametrize("harm", [os.unlink, lambda p: os.truncate(p, 50), replace_unseen, replace_by_folder])
def test_a_file_harmed_between_runs_is_needed_again(sample, tmp_path, name, harm):
    archive, source = sample
    late = [(archive.entry("s").start, archive.entry("s").start + 1)]
    give_all(archive, range(DISCS), tmp_path, lost=late)
    (tmp_path / "s/b").chmod(0o750)
    harm(tmp_path / "s" / name)
    outcome, _ = give_as_asked(archive, give(archive, 0, tmp_path), tmp_path)
    if harm is os.unlink:
        assert outcome == archive.extract(tmp_path.parent / f"whole-{tmp_path.name}")
        assert contents(tmp_path / "s") == contents(source)
    else:
        assert f"s/{name}" in outcome.conflicts


def test_a_target_that_was_emptied_is_filled_again(sample, tmp_path):
    archive, source = sample
    give_all(archive, range(DISCS - 1), tmp_path)
    (tmp_path / "s/b").chmod(0o700)
    shutil.rmtree(tmp_path / "s")
    standing = give(archive, DISCS - 1, tmp_path)
    assert standing.needed and not standing.outcome.complete
    assert give_as_asked(archive, standing, tmp_path)[0].complete
    assert_same(tmp_path, source)


def test_a_target_that_was_copied_elsewhere_needs_no_disc_again(sample, tmp_path):
    archive, source = sample
    give_all(archive, [0, 1, 2], tmp_path / "old")
    shutil.copytree(tmp_path / "old", tmp_path / "new", symlinks=True)
    assert give_all(archive, [3, 4], tmp_path / "new").outcome.complete
    assert contents(tmp_path / "new") == contents(source.parent)


def test_the_folder_of_version_1_1_counts_for_nothing_and_is_left_alone(sample, tmp_path):
    archive, _ = sample
    (old := tmp_path / f".jrc-discs-{ARCHIVE_ID.hex()[:8]}").mkdir()
    (old / "state").write_bytes(b"all is done")
    standing = give(archive, DISCS - 1, tmp_path)
    assert "is from version 1.1" in standing.outcome.warnings[-1]
    outcome, given = give_as_asked(archive, standing, tmp_path)
    assert outcome.complete and given == list(range(DISCS - 1)) and contents(old) == {"state": b"all is done"}


def test_no_member_gets_among_the_kept_files(tmp_path):
    name = f".jrc-discs-{ARCHIVE_ID.hex()[:16]}/ledger"
    archive = forge(tar_of((Member(name.encode(), "file", 1, 0o644, 0, 0, 0), b"x")))
    outcome = give_all(archive, range(DISCS), tmp_path, overwrite=True).outcome
    assert outcome.failures == [(name, "this restore keeps its own files under that name")]


def test_a_chunk_that_is_whole_and_bad_ends_the_restore_as_lost(sample, tmp_path):
    data = bytearray(sample[0].data)
    data[sample[0].payload_size // 2] ^= 1
    for number, archive in enumerate(
        [replace(sample[0], data=bytes(data), rows=rows) for rows in (b"", sample[0].rows)]
    ):
        standing = give_all(archive, shuffled(2), tmp_path / str(number))
        assert not standing.needed and not standing.outcome.complete
        assert set(standing.outcome.lost_files) == {"s/b/big", "s/c/twin1", "s/c/twin2"}


def test_hard_links_that_conflict_do_not_ask_for_discs_for_ever(sample, tmp_path):
    (tmp_path / "s/c").mkdir(parents=True)
    for name in "link", "twin1":
        (tmp_path / "s/c" / name).write_bytes(b"mine")
    options = {"include": ["link", "twin1"]}
    outcome, _ = give_as_asked(
        sample[0], give_all(sample[0], [4, 3], tmp_path, **options), tmp_path, **options
    )
    assert sorted(outcome.conflicts) == ["s/c/link", "s/c/twin1"]


def test_conflicts_are_kept_until_overwrite_is_added(sample, tmp_path):
    archive, source = sample
    for target in tmp_path / "kept", tmp_path / "replaced":
        for name in "a/2", "b/big":
            (target / "s" / name).parent.mkdir(parents=True)
            (target / "s" / name).write_bytes(b"mine")
    assert give_all(archive, shuffled(1), tmp_path / "kept").outcome.conflicts == ["s/a/2", "s/b/big"]
    assert contents(tmp_path / "kept") == {**contents(source.parent), "s/a/2": b"mine", "s/b/big": b"mine"}
    assert give_all(archive, range(4), target).outcome.conflicts == ["s/a/2", "s/b/big"]
    standing = give(archive, 4, target, overwrite=True)
    assert give_as_asked(archive, standing, target, overwrite=True)[0].conflicts == []
    assert_same(target, source)


@pytest.mark.parametrize("size", [300_000, 8 * 40_960])
def test_a_stream_spans_discs(tmp_path, monkeypatch, size):
    monkeypatch.setattr(packing, "PART_SIZE", 40_960)
    monkeypatch.setattr(packing, "CHUNK_SIZE", 20_480)
    data = random.Random(size).randbytes(size)
    archive = pack(io.BytesIO(data))[0]
    assert give_all(archive, shuffled(size), tmp_path).outcome.size == size
    assert archive.served == archive.payload_size
    assert contents(tmp_path) == {"stdin": data}


@pytest.mark.parametrize("kind", ["ext4", "exfat"])
def test_one_large_file_needs_twice_the_room_that_it_takes(tmp_path, kind):
    with filesystem(kind, tmp_path / "disk", 16 << 20) as disk:
        room = os.statvfs(disk).f_bavail * os.statvfs(disk).f_frsize
        (tmp_path / "film").write_bytes(data := random.Random(1).randbytes(room // 2 - (1 << 19)))
        archive = pack([tmp_path / "film"])[0]
        assert give_all(archive, range(DISCS)[::-1], disk / "out").outcome.complete
        assert contents(disk / "out") == {"film": data}


@needs_posix
def test_names_that_were_changed_or_taken_stay_so_in_later_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "CHUNK_SIZE", 2000)
    (tmp_path / "s").mkdir()
    for name in "A", "B:", "C", "a":
        (tmp_path / "s" / name).write_bytes(random.Random(name).randbytes(20_000 if name == "C" else 100))
    archive = pack([tmp_path / "s"])[0]
    with filesystem("exfat", tmp_path / "disk") as disk:
        outcome = give_all(archive, range(DISCS), disk / "plain").outcome
        assert [name for name, _ in outcome.failures] == ["s/B:", "s/a"] and outcome.unfit_names
        give(archive, 0, disk / "changed", change_names=True)
        outcome = give_all(archive, range(1, DISCS), disk / "changed").outcome
        assert outcome.complete and set(outcome.renamed) == {"s/B:", "s/a"}
        assert sorted(contents(disk / "changed").values()) == sorted(contents(tmp_path / "s").values())


@pytest.mark.parametrize("seed", range(12))
def test_worn_discs_in_any_order_with_files_deleted_between(sample, tmp_path, seed):
    (archive, _), rng = sample, random.Random(seed)
    include = rng.choice([[], [], ["twin*", "1"], ["s/c"], ["big", "link"]])
    if rng.random() < 0.4:
        archive = replace(archive, rows=b"")
    whole, out = archive.extract(tmp_path / "whole", *include), tmp_path / "out"
    for _ in range(rng.randrange(1, 12)):
        if files := [path for path in sorted(out.glob("s/[ac]/*")) if rng.random() < 0.1]:
            files[0].unlink()
        lost = [(at, at + rng.choice([1, 30_000])) for at in rng.sample(range(archive.payload_size), 4)]
        if not (standing := give(archive, rng.randrange(DISCS), out, include, lost)).needed:
            break
    assert give_as_asked(archive, standing, out, include=include)[0] == whole
    assert_same(out, tmp_path / "whole/s")


def test_the_command_with_damaged_encrypted_and_joint_discs(jrc, monkeypatch):
    monkeypatch.setenv("JRC_PASSPHRASE", "open sesame")
    source = make_files("src", size=1_500_000)
    assert jrc("create", source, "--to", "A", "--to", "B", "--volume-size", "2MB", "--encrypt").code == 0
    last = len(os.listdir("A"))
    result = jrc("restore", "A/vol0002", "--to", "out", "--disc-by-disc")
    assert result.code == 4 and f"Still needed: discs 1, 3{' to ' if last > 4 else ', '}" in result.err
    first, second = (damaged(f"{medium}/vol0001", f"{medium}1", sectors=2) for medium in "AB")
    for disc in first, second:
        for path in sorted(disc.glob("*p*.jrc"))[6:]:
            path.unlink()
    result = jrc("restore", first, "--to", "out", "--disc-by-disc", "--json")
    assert (
        result.code == 4 and 1 in result.json["discs_needed"] and "beyond correction" in result.json["advice"]
    )
    report = jrc_archive.restore([first, second], "out", disc_by_disc=True, passphrase="open sesame")
    assert report.status == "lost" and report.discs_needed[0] == 3
    codes = [
        jrc("restore", f"B/vol{n:04}", "--to", "out", "--disc-by-disc").code for n in report.discs_needed
    ]
    assert codes == [4] * (len(codes) - 1) + [0]
    assert os.listdir("out") == ["src"] and snapshot(Path("out/src")) == snapshot(source)
    assert jrc("restore", "A", "--to", "-", "--disc-by-disc").code == 2
