"""Listing part of an archive."""

import jrc_archive
from tests.support import make_files


def test_include_lists_what_restore_would_take(jrc, here):
    make_files("src/2023", 30)
    make_files("src/2024", 30)
    jrc_archive.create("src", "A", packets=8)

    def listed(*patterns):
        result = jrc("list", "A", "--json", *(f"--include={pattern}" for pattern in patterns))
        assert result.code == 0 and result.json["complete"]
        return [entry["name"] for entry in result.json["files"]], result.err

    year = ["src/2024", *(f"src/2024/file00{number}" for number in range(3))]
    assert listed("2024") == listed("./src/2024/") == listed(here / "src/2024") == (year, "")
    assert listed("*1", "absent") == (
        ["src/2023/file001", "src/2024/file001"],
        "jrc: Nothing in the archive matches 'absent'.\n",
    )
    assert [entry.name for entry in jrc_archive.list_files("A", include="2024")] == year
