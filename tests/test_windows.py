"""Archives go both ways between Linux and Windows, whose Python runs under Wine."""

import hashlib
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

import jrc_archive

PYTHON = os.environ.get("JRC_WINDOWS_PYTHON")
pytestmark = pytest.mark.skipif(
    not PYTHON or sys.platform != "linux", reason="needs Linux, and Wine's Python in JRC_WINDOWS_PYTHON"
)

# One process, since starting costs more than the work. It reports what Windows itself sees.
ON_WINDOWS = """
import hashlib, json, os
from jrc_archive.cli.app import run
codes = [run(["restore", "from-linux", "--to", "windows"]), run(["create", "windows/tree", "--to", "from-windows"])]
top, seen = "\\\\\\\\?\\\\" + os.path.abspath("windows"), {}
for folder, _, names in os.walk(top + "\\\\tree"):
    for path in [folder, *(os.path.join(folder, name) for name in names)]:
        data = None if path == folder else list(hashlib.sha256(open(path, "rb").read()).digest())
        seen[path[len(top) + 1 :].replace("\\\\", "/")] = [data, os.stat(path).st_mtime_ns]
with open("seen.json", "w") as file:
    json.dump([codes, seen], file)
"""


def describe(top):
    return {
        path.relative_to(top.parent).as_posix(): [
            list(hashlib.sha256(path.read_bytes()).digest()) if path.is_file() else None,
            path.stat().st_mtime_ns,
        ]
        for path in [top, *top.rglob("*")]
    }


def test_bytes_names_and_times_go_there_and_back(here):
    rng, tree = random.Random(3), Path("tree")
    deep = tree.joinpath(*["d" * 90] * 4)
    deep.mkdir(parents=True)
    (tree / "empty folder").mkdir()
    for name in "新しい", "café 😀.txt", ".hidden", "100% [a]", "read-only":
        (tree / name).write_bytes(b"a\r\nb\n\x1a" + rng.randbytes(500))
    (deep / "far").write_bytes(rng.randbytes(1_200_000))
    (tree / "empty").touch()
    (tree / "read-only").chmod(0o444)
    os.link(tree / ".hidden", tree / "twin")
    with open(tree / "holes", "wb") as file:
        file.seek(300_000)
        file.write(b"middle")
        file.truncate(700_000)
    for path in [tree, *sorted(tree.rglob("*"))]:  # Windows counts in steps of 100 ns.
        os.utime(path, ns=(0, rng.randrange(10**15, 3 * 10**16) * 100))
    jrc_archive.create(tree, ["from-linux"])
    Path("windows.py").write_text(ON_WINDOWS)

    # Its output is not read to the end, since Wine's server may inherit the pipe and live on.
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([PYTHON, "windows.py"], **pipes) as windows:
        assert windows.wait() == 0, windows.stdout.read1().decode(errors="replace")
    assert json.loads(Path("seen.json").read_text()) == [[0, 0], describe(tree)]
    assert jrc_archive.restore("from-windows", "back").status == "intact"
    assert describe(Path("back/tree")) == describe(tree)
    assert Path("back/tree/twin").samefile("back/tree/.hidden")
    assert not Path("back/tree/read-only").stat().st_mode & 0o222
