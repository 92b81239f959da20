"""Images and maps that xorriso, mtools and ddrescue made."""

import shutil
import subprocess
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.commands.salvage import salvage
from tests.raw.support import image, joined, make_media, restores
from tests.support import contents, overwrite

pytestmark = pytest.mark.usefixtures("here")


def tool(line):
    name, *arguments = line.split()
    if not shutil.which(name):
        pytest.skip(f"needs {name}")
    subprocess.run([name, *arguments], check=True, capture_output=True, timeout=60)


def iso():
    tool("xorriso -rockridge off -outdev ./image -map A /")
    tool(
        "xorriso -read_fs ecma119 -ecma119_map unmapped -osirrox on:auto_chmod_on -indev ./image -extract / copy"
    )


def fat():
    shutil.copytree("A", "upper", copy_function=shutil.copyfile)
    for path in sorted(Path("upper").rglob("*"), reverse=True):
        path.rename(path.with_name(path.name.upper()))
    tool("mformat -i image -C -T 32768 -h 4 -s 32 ::")
    tool("mcopy -i image -s upper ::")
    tool("mcopy -i image -s ::upper copy")


@pytest.mark.parametrize("options", [{}, {"volume_size": "20MB"}], ids=["flat", "folders"])
@pytest.mark.parametrize("filesystem", [iso, fat])
def test_a_filesystem_without_its_first_megabyte(filesystem, options):
    make_media("A", size=2_000_000, **options)
    filesystem()
    assert all(name.isupper() for name in contents("copy"))
    assert jrc_archive.verify("copy").status == "intact"
    overwrite("image", 0, bytes(1 << 20))
    (found,) = salvage("image", "S").media
    assert 0.8 < found.intact_share < 0.9
    assert restores("S")


def test_stale_bytes_outside_the_map_are_not_used():
    make_media("A")
    make_media("old", seed=1)
    disk = joined("A")
    image(disk, "disk")
    image(joined("old"))
    Path("faults").write_text(f"0 + 1\n0 204800 +\n204800 307200 -\n512000 {len(disk) - 512000} +\n")
    tool("ddrescue --test-mode=faults disk image map")
    assert len(salvage("image", "both").media) == 2
    (found,) = salvage("image", "S", mapfile="map").media
    assert 0.8 < found.intact_share < 0.9
    assert jrc_archive.repair("S").healed == ["S"]
    assert contents("S") == contents("A")
