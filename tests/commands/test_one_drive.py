"""Discs that are at hand one at a time."""

import os
import shutil
from pathlib import Path

import pytest

import jrc_archive
from tests.support import contents, damaged, make_files, overwrite


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """file1 lies on the first three discs, and has a hard link on the last."""
    top = tmp_path_factory.mktemp("discs")
    data = b"".join(contents(make_files(top / "raw", 7 << 20, 1)).values())
    (top / "s").mkdir()
    for number, part in enumerate([data[:100_000], data[100_000:4_500_000], data[4_500_000:]]):
        (top / f"s/file{number}").write_bytes(part)
    os.link(top / "s/file1", top / "s/link")
    assert jrc_archive.create(top / "s", [top / "A", top / "B"], volume_size="5MB").discs == 5
    return top


@pytest.fixture
def discs(here, written, monkeypatch):
    monkeypatch.setattr("platformdirs.user_state_path", lambda *_, **__: Path("state").absolute())
    shutil.copytree(written / "s", "s")
    return sorted((written / "A").iterdir())


def compare(discs):
    return [jrc_archive.compare(disc, "s", disc_by_disc=True) for disc in discs]


@pytest.mark.parametrize("order", ["01234", "43210", "20413"])
def test_compare_proves_files_that_span_discs(discs, order):
    *before, last = compare(discs[int(i)] for i in order)
    assert not any(report.same for report in before) and int(order[-1]) + 1 in before[-1].discs_needed
    assert (last.same, last.files, last.discs_needed, last.status) == (True, 4, [], "intact")
    assert not os.listdir("state")


@pytest.mark.parametrize("name", ["file1", "link"])
def test_compare_finds_one_wrong_byte_in_them(discs, jrc, name):
    overwrite(f"s/{name}", 2_500_000, b"rot"), Path("s/new").touch()
    results = [jrc("compare", disc, "--with", "s", "--disc-by-disc", "--json") for disc in discs]
    last = results[-1].json
    assert {result.code for result in results} == {4} and not last["discs_needed"]
    assert (last["different"], last["only_in_source"]) == ([f"s/{name}"], ["s/new"])


def test_a_source_that_changes_after_its_disc_needs_that_again(discs):
    compare(discs[:4])
    overwrite("s/file0", 5, b"rot"), os.utime("s/file0", (1e9, 1e9))
    last, again = compare([discs[4], discs[0]])
    assert (last.same, last.discs_needed) == (False, [1])
    assert (again.same, again.discs_needed, again.different) == (False, [], ["s/file0"])


def test_a_disc_beyond_correction_is_replaced_by_that_of_another_medium(discs, written):
    reports = compare([damaged(discs[1], "worn", sectors=70), discs[0], *discs[2:], written / "B/vol0002"])
    assert reports[-2].discs_needed == [2] and [report.same for report in reports] == [False] * 5 + [True]


@pytest.mark.parametrize("more", [[], ["--disc-by-disc"]])
def test_one_file_needs_only_its_discs(discs, jrc, more):
    result = jrc("restore", discs[-1], "--to", "last", "--include", "s/file0", *more)
    assert result.code == 4 and "disc 1 (vol0001)" in result.err
    result = jrc("restore", discs[0], "--to", "out", "--include", "s/file0", *more)
    assert (result.code, result.err) == (0, "") and contents("out") == {
        "s/file0": Path("s/file0").read_bytes()
    }
    for number, pattern in enumerate(
        ["s/file1", "s/file*", "file0", "s"]
    ):  # These may have more on other discs.
        assert jrc("restore", discs[0], "--to", f"into{number}", "--include", pattern, *more).code == 4


@pytest.mark.parametrize("disc", [0, 1, 4])
@pytest.mark.parametrize("lost", ["*p003.jrc", "*m001.jrc", "*.txt", "*.py"])
def test_a_worn_disc_is_written_anew_from_itself(discs, jrc, disc, lost):
    worn = shutil.copytree(discs[disc], Path("worn"))
    for file in list(worn.glob(lost)):
        file.unlink()
    result = jrc("repair", "worn", "--to", "new", "--number", 1)
    assert result.code == 0 and f"Only disc {disc + 1} was given" in result.err
    others = [each for each in discs if each != discs[disc]]
    assert (
        jrc_archive.verify("new", alone=True).status
        == jrc_archive.verify(["new", *others]).status
        == "intact"
    )


def test_a_medium_with_traces_of_another_disc_is_not_taken_for_one_disc(discs, jrc):
    for disc in discs[:2]:
        shutil.copytree(disc, Path("worn", Path(disc).name))
    for file in Path("worn/vol0001").glob("*.jrc"):
        file.unlink()
    result = jrc("repair", "worn", "--to", "new")
    assert result.code == 4 and "Data is lost" in result.out


def test_a_medium_that_lacks_discs_is_no_success(discs, jrc):
    assert jrc("repair", *discs[:2], "--to", "new", "--number", 1).code == 4
