"""Lists as people save them, and what they pick."""

import os
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jrc_archive.errors import JrcError, UsageError
from jrc_archive.payload.pack.lists import format_list, parse_list
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.system.names import name_bytes, name_text
from tests.payload.support import needs_posix

NAMES = ["photos/B\u00fcro 1.jpg", "#recycle", "\u65b0/a"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n", "\n \n# note\n", "\0"], ids=repr)
def test_forms_of_a_list(encoding, mark, end):
    for text in end.join(NAMES), end.join(NAMES) + end:
        assert parse_list((mark + text).encode(encoding), "list") == NAMES


def test_short_names_between_nuls_are_not_utf16():
    assert parse_list(b"a\0b\0c\0d\0", "list") == list("abcd")
    assert parse_list(b"./a\0./b\0.\0", "list") == ["./a", "./b", "."]


def test_a_cut_off_list():
    with pytest.raises(UsageError, match="new starts as UTF-16"):
        parse_list("abc".encode("utf-16")[:-1], "new")


_PARTS = st.sampled_from([b"a", b"\n", b"\r", b" ", b"#", b".", b"\\", b"\xff\xfe", b"\xef\xbb\xbf", b"\x1a"])


@settings(derandomize=True, database=None, max_examples=300)
@given(st.lists(st.lists(_PARTS, min_size=1, max_size=4).map(b"".join), max_size=4))
def test_any_names_come_back_from_a_saved_list(names):
    assert [name_bytes(text) for text in parse_list(format_list([*map(name_text, names)]), "")] == names


@pytest.fixture
def tree(here):
    for name in "home/photos/a", "home/photos/2024/b", "home/photos/2024/e\u0301", "home/docs/c":
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def picked(paths, *lines):
    """The stored names, and those that are complained of."""
    problems = []
    found = Sources(paths, files=lines).walk(lambda name, reason: problems.append(name_text(name)))
    return " ".join(name_text(name) for _, _, name, _ in found), problems


@pytest.mark.parametrize(
    "line",
    [
        "photos/2024/b",
        "home/photos/2024/b",
        "./home//photos/2024/b",
        "{}/home/photos/2024/b",
        ' "photos/2024/b" ',
    ],
)
def test_a_list_picks_from_a_source_in_any_spelling(tree, here, line):
    assert picked(["home/photos"], line.format(here)) == ("photos photos/2024 photos/2024/b", [])


def test_without_sources_paths_are_stored_as_spelled(tree, here):
    os.chdir("home")
    whole = "photos photos/2024 photos/2024/b photos/2024/e\u0301 photos/a"
    assert picked([], "photos/a", "photos/", "photos/2024/b", "photos") == (whole, [])
    assert picked([], ".") == (f"docs docs/c {whole}", [])
    assert picked([], str(here / "home/photos/2024/\u00e9"))[0] == "photos photos/2024 photos/2024/e\u0301"
    assert picked(["docs"], "photos/a") == ("docs docs/c photos photos/a", [])
    os.chdir("docs")
    assert picked([], "../photos/a")[0].split()[-1] == "/".join([*here.resolve().parts[1:], "home/photos/a"])


def test_what_is_listed_and_missing_is_named(tree):
    assert picked(["home/photos"], "photos/a", "photos/no/x", "other/y") == (
        "photos photos/a",
        ["photos/no/x", "other/y"],
    )
    with pytest.raises(JrcError, match="None of the listed paths"):
        picked([], "photos/a", "home/x")
    with pytest.raises(UsageError, match="is empty"):
        picked(["home"])
    assert "home/docs is listed" in Sources(["home/photos", "home/docs"], files=["photos/a"]).warnings()[0]


@needs_posix
def test_a_list_leads_through_no_link_inside_a_source(tree):
    (
        os.symlink("../docs", "home/photos/link"),
        os.symlink("home/photos", "top"),
        Path("home/photos/a ").touch(),
    )
    assert picked([], "top/a ", "top/link/c") == ("top top/a ", ["top/link/c"])
