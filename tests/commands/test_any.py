"""Archives of which any K media restore."""

from itertools import combinations
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.codec import subsets
from jrc_archive.codec.design import design_rows, linear_table, medium_packets
from jrc_archive.format.recover import Code
from tests.support import contents, damaged, make_files

TEN = list("0123456789")


def restores(media):
    media = list(media)
    to = "out" + "".join(Path(medium).name for medium in media)
    return jrc_archive.restore(media, to).status != "lost" and contents(f"{to}/src") == contents("src")


@pytest.mark.parametrize(
    ("media", "count", "packets", "needed"),
    [
        (10, 8, 1, 8),
        (10, 7, 2, 4),
        (5, 3, 3, 3),
        (3, 2, 4, 2),
        (12, 1, 8, 1),
        (24, 12, 1, 12),
        (24, 11, 2, 7),
    ],
)
def test_it_takes_the_fewest_packets(media, count, packets, needed):
    plan = jrc_archive.plan("1GB", media=media, any=count)
    assert (plan.packets, plan.media_needed) == (packets, needed)


@pytest.mark.parametrize(("packets", "media"), [(1, 10), (2, 10), (3, 5), (4, 16)])
def test_the_script_too_finds_a_recipe_for_every_choice(packets, media):
    code = Code(packets, 1, design_rows(packets, 1, media))
    for choice in combinations(range(media), subsets.media_needed(packets, media)):
        assert code.recipe(tuple(packets * medium + i for medium in choice for i in range(packets)), 9)


def test_the_check_notices_packets_that_depend_on_each_other():
    rows, held = design_rows(2, 1, 10), [medium_packets(medium, 2, 1) for medium in range(10)]
    assert (held[0][0], held[5][0]) == (0, 1) and subsets.all_decode(linear_table(rows), held, 64)
    repeating = tuple(row & ~1 for row in rows)  # packet 0 then only repeats packet 1
    assert not subsets.all_decode(linear_table(repeating), held, 64)


def test_every_pair_restores_and_a_lost_medium_is_replaced(jrc):
    make_files("src", 5000)
    result = jrc("create", "src", "--any=2", *(f"--to={medium}" for medium in "ABCD"))
    assert "any 2 intact media" in result.out and "little or no damage" in result.out
    assert all(map(restores, combinations("ABCD", 2)))
    assert jrc("repair", "B", "C", "D", "--to=E").code == 0 and contents("E") == contents("A")


def test_a_choice_that_needs_the_final_states_restores(here):
    make_files("src", 5000)
    assert jrc_archive.create("src", list("ABCDEFGHIJKLMN"), any=8).media_needed == 8
    code = Code(1, 1, design_rows(1, 1, 14))
    late = next(choice for choice in combinations(range(14), 8) if not code.recipe(choice, 9))
    assert restores([chr(ord("A") + medium) for medium in late])


def test_nine_noisy_media_need_no_long_search(here, monkeypatch):
    """Without parity, the frames with an error in their last bytes must get their second try."""
    jrc_archive.create(make_files("src", 200_000), TEN, any=8, parity=0)
    monkeypatch.setattr("jrc_archive.read.group.GroupReader._bootstrap", None)
    assert restores([damaged(medium, f"worn/{medium}", int(medium), flips=0.1) for medium in TEN[:9]])


def test_it_goes_on_disc_by_disc_only_with_the_same_number(jrc):
    make_files("src", 1_000_000)
    command = [
        "create",
        "src",
        *(f"--to={medium}" for medium in "ABCDE"),
        "--volume-size=400kB",
        "--disc-by-disc",
    ]
    assert jrc(*command, "--any=4").code == 4
    assert "--start-over" in jrc(*command, "--any=5").err  # although the packets would be the same
    while (code := jrc(*command, "--any=4").code) == 4:
        pass
    assert code == 0 and Path("A/vol0002").is_dir() and restores("ACDE")


def test_a_price_buys_more_packets_than_the_fewest(here):
    report = jrc_archive.create(make_files("src", 3 << 20), list("ABCDE"), any=4, space=0.5)
    assert report.media_needed == 3 and report.medium_size <= 0.5 * report.payload_size and restores("BDE")


def test_each_further_medium_adds_something():
    rows = jrc_archive.plan("500GB", media=10, any=4).survives
    assert [row.media for row in rows] == list(range(4, 11))
    for kind in "sectors", "flips":
        assert (figures := [getattr(row, kind) for row in rows]) == sorted(set(figures))
    assert rows[0].flips == 0 and rows[4].flips >= 5 and rows[4].hole >= 40


@pytest.mark.parametrize("options", ["--any=0", "--any=4", "--any=2 --packets=4", "--any=2 --space=0.3"])
def test_what_cannot_be_had_is_refused(jrc, options):
    make_files("src", 100)
    for command in ["plan", "--media=3"], ["create", "src", "--to=A", "--to=B", "--to=C"]:
        result = jrc(*command, *options.split())
        assert result.code == 2 and "--any" in result.err and not Path("A").exists()
