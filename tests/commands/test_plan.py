import tempfile
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from tests.support import contents, damaged, make_files


def restores(folders, count, kind, share, rng, sector_size=32768):
    """Whether some of these media, chosen at random, restore with that much of one kind of damage on each."""
    with tempfile.TemporaryDirectory(dir=folders[0].parent) as work:
        harm = {"run" if kind == "hole" else kind: share, "sector_size": sector_size}
        chosen = rng.permutation(len(folders))[:count]
        copies = [damaged(folders[i], Path(work, str(i)), int(rng.integers(2**32)), **harm) for i in chosen]
        return jrc_archive.restore(copies, Path(work, "out")).status != "lost"


def broken_promises(root, size, seed, *, packets, media, parity):
    """Make the planned archive, damage it as far as the plan allows, and list what does not hold."""
    plan = jrc_archive.plan(size, media=media, packets=packets, parity=parity)
    folders = [root / f"medium{number}" for number in range(media)]
    report = jrc_archive.create(make_files(root / "source", size, 1), folders, packets=packets, parity=parity)
    broken = [] if 0.95 * plan.medium_size - 30_000 <= report.medium_size <= plan.medium_size else ["size"]
    rng = np.random.default_rng(seed)
    for row in plan.survives[:-1][:3] + plan.survives[-1:]:
        for kind in ("flips", "sectors", "hole"):
            if not restores(folders, row.media, kind, share := getattr(row, kind), rng):
                broken.append(f"{row.media} media at {share}% {kind}")
    return broken


@pytest.mark.parametrize(("packets", "media", "parity"), [(16, 4, 6), (10, 2, 6), (3, 5, 6), (16, 1, 0)])
def test_restore_delivers_what_the_plan_promises(tmp_path, packets, media, parity):
    assert broken_promises(tmp_path, 300_000, 0, packets=packets, media=media, parity=parity) == []


def test_the_default_plan_is_no_more_timid_than_the_damage_table():
    one, two, four = jrc_archive.plan("100GB", media=4).survives
    assert (one.media, two.media, four.media) == (1, 2, 4)
    assert (
        one.flips >= 5.5 and one.sectors >= 25 and two.flips >= 14 and four.flips >= 23 and four.sectors >= 75
    )


def test_it_finds_the_fewest_packets_for_some_damage():
    plan = jrc_archive.plan("1TB", flips=3)
    assert plan.survives[0].flips >= 3 > jrc_archive.plan("1TB", packets=plan.packets - 1).survives[0].flips
    assert jrc_archive.plan("1TB", flips=3, sectors=10).packets > plan.packets
    assert jrc_archive.plan("1TB", media=4, flips=3, together=3).packets < 8


def test_the_command_answers_in_words(jrc):
    result = jrc("plan", "--size", "40GB", "--media", 3, "--volume-size", "BD")
    assert result.code == 0
    assert "in 4 volumes" in result.out and "of bits flipped" in result.out


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("--flips 40", 1),
        ("--media 0", 2),
        ("--packets 33", 2),
        ("--size lots", 2),
        ("--together 3", 2),
        ("--flips nan", 2),
        ("--space nan", 2),
        ("--space 1.4 --packets 9", 2),
    ],
)
def test_impossible_plans_are_refused(jrc, arguments, code):
    assert jrc("plan", *arguments.split(), "--json").json["exit_code"] == code


@pytest.mark.parametrize(
    ("space", "packets"), [(1.1, 8), (1.25, 9), (1.4, 10), (1.7, 12), (2.2, 16), (9, 32)]
)
def test_a_price_buys_the_layout_that_survives_most(space, packets):
    plan = jrc_archive.plan("1TB", space=space)
    assert plan.packets == packets and plan.medium_size <= space * plan.size and not plan.prices


@pytest.mark.parametrize(("size", "space"), [(3 << 20, 1.4), (3 << 20, 2), (34 << 20, 1.25)])
def test_create_keeps_its_price_whatever_the_data_compresses_to(jrc, size, space):
    (make_files("src", size, 1) / "text").write_bytes(b"compresses well " * (size // 8))
    report = jrc("create", "src", "--to", "A", "--space", space, "--json").json
    assert 0.95 * space < report["medium_size"] / report["payload_size"] <= space
    assert not any("times" in warning for warning in report["warnings"])
    assert jrc("restore", "A", "--to", "out").code == 0 and contents("out/src") == contents("src")


def test_create_says_when_a_price_cannot_be_kept(jrc):
    make_files("src", 3000)
    assert "not 1.4" in jrc("create", "src", "--to", "A", "--space", 1.4).err and jrc("verify", "A").code == 0
    for options in ["--space", 1], ["--space", 1.4, "--packets", 9]:
        assert jrc("create", "src", "--to", "B", *options).code == 2 and not Path("B").exists()


def test_the_plain_plan_shows_prices_that_rise_with_what_they_survive(jrc):
    prices = jrc("plan", "--json").json["prices"]
    for figure in "sectors", "hole", "flips":
        alone, together = ([price["survives"][row][figure] for price in prices] for row in (0, -1))
        assert len(alone) >= 3 and alone == sorted(set(alone)) and all(map(float.__lt__, alone, together))
    assert "--space" in jrc("plan").out and "the least is 1.04" in jrc("plan", "--space", 1).err
