"""Whatever `restore` and `salvage` get before a repair, they get after it, also if it fails or is killed.

`python -m tests.benchmarks.never_worse` runs many more seeds.
"""

import contextlib
import shutil
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from tests.check.faults import DISK_FULL, Killed, stopped, unreadable
from tests.life.mishaps import files_in, harm
from tests.support import contents, make_files


def restored(media):
    """The files that come back, which must be right."""
    shutil.rmtree("out", ignore_errors=True)
    with contextlib.suppress(jrc_archive.NoArchiveError):
        jrc_archive.restore(media, "out", jobs=1)
    for source in "ours", "theirs":
        assert contents(f"out/{source}").items() <= contents(source).items()
    return set(contents("out"))


def sectors(folder):
    return {data[at : at + 512] for data in contents(folder).values() for at in range(0, len(data), 512)}


def gains(media, theirs):
    """The files that restore gets, by itself and after salvage, and the other archive's intact sectors."""
    shutil.rmtree("salvaged", ignore_errors=True)
    found = {"restore": restored(media), "restore alone": restored(media[0]) if media[1:] else set()}
    with contextlib.suppress(jrc_archive.NoArchiveError):
        salvaged = jrc_archive.salvage(media[0], "salvaged").media
        for archive in {medium.archive_id for medium in salvaged}:
            found[archive] = restored([medium.path for medium in salvaged if medium.archive_id == archive])
        paths = [medium.path for medium in salvaged if medium.archive_id == theirs]
        found["their sectors"] = sectors("X") & set().union(*map(sectors, paths))
    return found


def trial(seed):
    """Returns how the repair ended."""
    rng = np.random.default_rng(seed)
    options = {"packets": int(rng.choice([8, 9, 10, 16])), "jobs": 1}
    size = int(rng.integers(1, 60_000))
    if rng.integers(4) == 0:
        options |= {"packets": 9, "volume_size": "1100kB"}
        size += 300_000
    jrc_archive.create(make_files("ours", size, seed=seed), ["A", "B"], **options)
    theirs = jrc_archive.create(make_files("theirs", size, seed=seed + 1), "X", **options).archive_id
    media, first_day = ["A", "B"][: rng.integers(1, 3)], contents("A")
    foreign = "X" if rng.integers(2) else "B"  # or a sibling's files, which are not in their place either
    shutil.copytree(foreign, "foreign")
    for medium in media:
        for _ in range(rng.integers(1, options["packets"] * 3 // 2)):
            harm(rng.choice(files_in(medium)), Path(medium), Path("foreign"), rng)
    if rng.integers(6) == 0:
        Path("A/unfinish.jrc").write_text("unfinished")
    hidden = rng.permutation(files_in("A"))[: rng.choice([0, 0, 0, 2, 30])]
    before, part = gains(media, theirs), slice(4096, 30_000)

    def hide(path):
        """A part of a file that is proven ours may be overwritten unread, so only what is right is hidden in part."""
        right = path.read_bytes()[part] == first_day.get(str(path.relative_to("A")), b"")[part]
        return (part.start, part.stop) if right and rng.integers(2) else (0, 1 << 30)

    report, error = None, [None, DISK_FULL, Killed()][seed % 3]
    with (
        unreadable({path: hide(path) for path in hidden}),
        stopped(int(rng.integers(25)) if error else 1 << 30, error),
        contextlib.suppress(jrc_archive.NoArchiveError),
    ):
        report = jrc_archive.repair(media, jobs=1)
    after = gains(media, theirs)
    for way, got in before.items():
        assert not got - after.get(way, set()), way
    if report and report.status != "lost" and not report.failures:
        assert {(name.lower(), data) for name, data in contents("A").items()} >= first_day.items()
        assert jrc_archive.verify(media).status == "intact"
        return "healed"
    return "stopped" if not report else "lost" if report.status == "lost" else "failed"


@pytest.mark.parametrize("seed", range(15))
def test_a_repair_never_makes_things_worse(here, seed):
    trial(seed)
