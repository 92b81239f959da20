"""The script outlasts the damage that it corrects, and what earlier releases wrote is no damage."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.format.companions import room
from tests.format.support import SCRIPT
from tests.payload.support import needs_posix
from tests.support import contents, damaged, make_files, overwrite
from tests.test_fixtures import RELEASES, unpack

WHOLE = SCRIPT.read_text("ascii").encode()


@pytest.fixture(scope="module")
def medium(tmp_path_factory):
    """It has room for ten spare copies."""
    folder = tmp_path_factory.mktemp("spares")
    jrc_archive.create(make_files(folder / "src", 6_300_000), folder / "A", packets=32)
    return folder / "A"


def test_copies_start_on_sectors_and_take_a_hundredth_at_most(medium):
    files = contents(medium)
    starts = [match.start() for match in re.finditer(re.escape(WHOLE), files["0000copy.txt"])]
    assert len(starts) == 10 and not any(start % 4096 for start in starts) and files["0000copy.txt"].isascii()
    assert len(files["0000copy.txt"]) <= sum(map(len, files.values())) / 100
    packets = sum(len(data) for name, data in files.items() if "p0" in name)
    assert sum(map(len, files.values())) - packets <= room(packets)
    assert (room(1 << 40) - room(0)) // (starts[1] - starts[0]) == 64


@needs_posix
@pytest.mark.parametrize(
    "harm", [{"sectors": 10}, {"sectors": 25, "sector_size": 512}, {"flips": 0.1}], ids=str
)
def test_the_advice_of_the_note_gives_a_whole_script(here, medium, harm):
    note = (medium / "jrc_note.txt").read_text()
    Path("small").mkdir(), shutil.copy(medium / "0000copy.txt", "small")
    worn = damaged("small", "worn", seed=1, **harm)
    commands = re.findall(r"^    ((?:split|for f|python3 -c).*)", note, re.MULTILINE)
    script = "\n".join(commands).replace("python3", sys.executable)
    shown = subprocess.run(["sh", "-ec", script], cwd=worn, capture_output=True, text=True, check=True).stdout
    (digest,) = re.findall(r"^    ([0-9a-f]{64})$", note, re.MULTILINE)
    whole = [line.split()[1] for line in shown.splitlines() if line.startswith(digest)]
    assert bool(whole) == (harm == {"sectors": 10})
    assert all((worn / name).read_bytes() == WHOLE for name in [*whole, "voted.py"])


def test_they_are_checked_and_healed(here, medium):
    shutil.copytree(medium, "A")
    for harm in lambda path: overwrite(path, 70_000, b"rot"), Path.unlink:
        harm(Path("A/0000copy.txt"))
        assert jrc_archive.verify("A").media[0].damaged_files == ["0000copy.txt"]
        assert jrc_archive.repair("A").healed == ["A"] and contents("A") == contents(medium)


def test_a_medium_of_an_earlier_release_is_intact_without_them(here, medium):
    old = unpack(RELEASES[0], "plain")[0]
    shutil.copytree(medium, "A")
    Path("A/0000copy.txt").unlink()
    shutil.copy(old / "recover.py", "A")
    assert jrc_archive.verify("A").status == "intact"
    shutil.copy(old / "jrc_note.txt", "A")  # which names another archive
    shutil.copy(old / "jrc_note.txt", old / "recover.py")
    assert jrc_archive.verify("A").media[0].damaged_files == ["jrc_note.txt"]
    assert jrc_archive.verify(old).media[0].damaged_files == ["recover.py"]
