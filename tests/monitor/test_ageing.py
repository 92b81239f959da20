"""Years in small: decay that would destroy the archive does no harm if scrubs heal it in between."""

import shutil
from pathlib import Path

import numpy as np

import jrc_archive
from tests.support import contents, make_files

ROUNDS = 7


def age(medium, seed):
    """A third of the sectors fail, and some bits flip in the rest. The same seed hits the same places."""
    rng = np.random.default_rng(seed)
    for path in sorted(Path(medium).rglob("*p*.jrc")):
        data = np.frombuffer(path.read_bytes(), np.uint8).copy()
        data[rng.integers(len(data), size=10)] ^= 1
        data.reshape(-1, 512)[rng.random(len(data) // 512) < 1 / 3] = 0
        path.write_bytes(data)


def test_four_media_outlive_damage_that_is_fatal_in_sum(jrc):
    media, originals = list("ABCD"), Path("originals")
    jrc_archive.create(make_files("photos", 30_000), [originals / name for name in media])
    for name in media:
        shutil.copytree(originals / name, name)
        shutil.copytree(originals / name, f"neglected/{name}")
    for year in range(ROUNDS):
        for number, name in enumerate(media):
            age(name, [year, number])
            age(f"neglected/{name}", [year, number])
        if year == 5:
            shutil.rmtree("C")
        run = jrc("scrub", *media, "--repair", "--share", 100, "--json")
        assert (run.code, run.json["healed"]) == (3, list("ABD") if year == 5 else media)
        if year == 5:
            assert jrc("repair", *"ABD", "--to", "C").code == 0
    for name in media:
        assert contents(name) == contents(originals / name)
    assert jrc("scrub", *media, "--share", 100).code == 0
    neglected = jrc_archive.verify([f"neglected/{name}" for name in media])
    assert neglected.status == "lost" and neglected.margin.headroom < 0
