"""The command, and what it does to the folder that it writes to."""

import hashlib
import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from jrc_archive.commands.salvage import salvage
from tests.life import faults
from tests.raw.support import flipped, image, joined, make_media
from tests.support import contents


@pytest.fixture
def original(here):
    files = make_media("A", size=1000, packets=8, volume_size="9MB")
    image(joined("A"))
    return files


def test_the_output_says_what_to_run(jrc, original):
    result = jrc("salvage", "image", "--to", "my disk")
    assert result.code == 0
    assert "100.0% of its packets intact. The medium is whole." in result.out
    assert "jrc verify 'my disk'" in result.out.replace('"', "'")
    assert jrc("salvage", "image", "--to", "S", "--json").json["media"][0]["restores_alone"] is True


@pytest.mark.parametrize("data", [b"", bytes(9999), np.random.default_rng(0).bytes(5_000_000)], ids=len)
def test_nothing_found(jrc, data):
    result = jrc("salvage", image(data), "--to", "S", "--json")
    assert result.code == 1
    assert "Found no usable archive in image" in result.json["error"]
    assert not Path("S").exists()


def test_headers_alone_and_newer_versions(jrc, original):
    header = original["vol0001/0001m001.jrc"]
    assert "only headers" in jrc("salvage", image(header), "--to", "S").err
    assert os.listdir("S") == []
    assert "too damaged" in jrc("salvage", image(flipped(header[:512], 0.1)), "--to", "S").err
    fields = header[:16] + b"\2" + header[17:224]
    assert "version 2" in jrc("salvage", image(fields + hashlib.sha256(fields).digest()), "--to", "S").err


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("image --to A", 1, "already holds an archive"),
        ("image --to image", 1, "not a directory"),
        ("A --to A/inside", 2, "is being salvaged"),
        ("absent --to S", 1, "Cannot read absent"),
        ("pipe --to S", 2, "is a pipe"),
        ("image --to S --mapfile absent", 1, "Cannot read the map"),
        ("image image --to S --mapfile map", 2, "once for each image"),
    ],
)
def test_refusals_change_nothing(jrc, original, arguments, code, message):
    if "pipe" in arguments:
        getattr(os, "mkfifo", lambda _: pytest.skip("Windows has no pipes among its files"))("pipe")
    before = contents(".")
    result = jrc("salvage", *arguments.split())
    assert (result.code, contents(".")) == (code, before)
    assert message in result.err


def test_finished_subfolders_and_other_files_are_kept(original):
    make_media("B", size=1000)
    salvage([image(joined("B"), "other"), "image"], ".")
    before = contents(".")
    with pytest.raises(jrc_archive.JrcError, match="already holds an archive"):
        salvage("image", ".")
    assert contents(".") == before


def test_an_interrupted_run_leaves_nothing(original):
    def interrupt(done, total):
        if done == total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        salvage("image", "S", progress=interrupt)
    assert os.listdir("S") == []


def test_a_run_killed_at_any_sync_is_whole_or_refused_and_can_be_repeated(original, monkeypatch):
    count = itertools.count()

    def snapshot(_):
        if Path("S").exists():  # Windows shows the temporary file, and lets nobody read it
            skip = shutil.ignore_patterns("tmp*")
            shutil.copytree("S", f"killed{next(count)}", ignore=skip, copy_function=shutil.copyfile)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", snapshot)
        salvage("image", "S")
    assert next(count) > 20
    for folder in Path().glob("killed*"):
        if contents(folder) != original:
            with pytest.raises(jrc_archive.NoArchiveError):
                jrc_archive.verify(folder)
            salvage("image", folder)
        assert contents(folder) == original
        assert os.listdir(folder) == ["vol0001"]


def packets_in(folder):
    files = (data for name, data in contents(folder).items() if "p0" in name)
    return {data[at : at + 512] for data in files for at in range(0, len(data), 512)}


def test_what_a_killed_run_has_salvaged_outlasts_its_image(original):
    for after in range(20, 200, 30):
        with faults.failing("kill", after):
            salvage("image", f"S{after}")
        if not Path(f"S{after}/unfinish.jrc").exists():
            break
        held = packets_in(f"S{after}") & packets_in("A")
        salvage(image(original["vol0001/0001p007.jrc"][-20_000:], "decayed"), f"S{after}")
        assert held <= packets_in(f"S{after}")
    assert len(held) > 100
