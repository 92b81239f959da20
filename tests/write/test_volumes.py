import shutil
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.write.settings import parse_size
from tests.support import contents, damaged, make_files


@pytest.fixture
def volumes(here):
    return jrc_archive.create(make_files("src", 7 << 20, 28), ["A", "B"], volume_size="5.05MB").volumes


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("25GB", 25 * 10**9),
        ("4.7G", 4_700_000_000),
        ("700MiB", 700 << 20),
        (" 700 mib", 700 << 20),
        ("DVD", 4_700_372_992),
        ("Bd", 24_220_008_448),
        ("123456", 123456),
    ],
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize("text", ["", "-1GB", "4,7GB", "1e9", "GB", "5 apples", "5i"])
def test_what_is_no_size(text):
    with pytest.raises(jrc_archive.UsageError, match="not a size"):
        parse_size(text)


def test_volumes_fit_are_well_filled_and_describe_themselves(volumes):
    sizes = [sum(map(len, contents(folder).values())) for folder in sorted(Path("A").iterdir())]
    assert len(sizes) == volumes == 5 and all(4_200_000 < size <= 5_050_000 for size in sizes[:-1])
    for folder in Path("A").iterdir():
        assert (
            "5 on each medium" in (folder / "jrc_note.txt").read_text() and (folder / "recover.py").exists()
        )
        report = jrc_archive.verify(folder)
        assert (report.status, report.media[0].state, len(report.missing_volumes)) == ("lost", "intact", 4)


def test_volumes_in_any_order_from_mixed_media_and_under_any_name(volumes):
    shutil.move("B/vol0003", "disc")
    worn = [damaged(f"{medium}/vol0004", f"worn{medium}", ord(medium), flips=13) for medium in "AB"]
    jrc_archive.restore(["A/vol0005", worn[0], "B/vol0002", "disc", "A/vol0001", worn[1]], "out")
    assert contents("out/src") == contents("src")


def test_volumes_copied_into_one_folder(volumes):
    for number, medium in enumerate("ABABA", 1):
        shutil.copytree(f"{medium}/vol000{number}", "heap", dirs_exist_ok=True)
    report = jrc_archive.verify("heap", deep=True)
    assert (report.status, report.media[0].restores_alone) == ("intact", True)


def test_a_missing_volume_is_named_and_costs_only_the_files_listed_for_it(volumes, jrc):
    listed = jrc("list", "A/vol0005", "--json").json["files"]
    shutil.rmtree("A/vol0002")
    result = jrc("restore", "A", "--to", "out", "--json")
    assert (result.code, result.json["missing_volumes"]) == (
        4,
        [2],
    ) and "Volume 2 of 5 is missing" in result.err
    assert result.json["lost_files"] == [
        f["name"] for f in listed if 2 in f["volumes"] and f["kind"] == "file"
    ]
    assert len(contents("out/src")) == 28 - len(result.json["lost_files"])
    assert jrc("restore", "A", "--to", "part", "--include", "file027").code == 0
    assert jrc("repair", "A", "B").code == 0 and jrc("verify", "A").code == 0


def test_without_the_last_volume_the_others_restore_and_the_loss_is_reported(volumes, jrc):
    shutil.rmtree("A/vol0005")
    result = jrc("restore", "A", "--to", "out")
    assert result.code == 4 and "Volume 5 of 5 is missing" in result.err and len(contents("out/src")) >= 20
    assert "not every lost file can be named" in jrc("verify", "A").err
    listing = jrc("list", "A", "--json")
    assert listing.code == 4 and not listing.json["complete"] and len(listing.json["files"]) > 20


def test_one_file_or_the_list_reads_little(here, small_groups):
    size = jrc_archive.create(make_files("src", 24 << 20, 240), "A").medium_size
    report = jrc_archive.restore("A", "out", include=["file100"])
    assert list(contents("out/src")) == ["file100"] and report.media[0].bytes_read < 0.08 * size


def test_one_worn_disc_is_written_anew_by_itself(volumes, jrc):
    result = jrc("repair", damaged("B/vol0003", "disc", flips=3), "--to=new", "--number=2")
    assert result.code == 0 and "Only disc 3 was given" in result.err
    assert contents("new") == {f"vol0003/{name}": data for name, data in contents("B/vol0003").items()}
