"""What scripts and people rely on: output, JSON, exit codes."""

import ast
import inspect
import io
import json
import os
import subprocess
import sys
import tarfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import jrc_archive
from jrc_archive.cli.app import COMMANDS
from tests.payload.support import needs_posix
from tests.support import contents, damaged, make_files

JRC = [sys.executable, "-m", "jrc_archive"]


def test_help_does_not_import_numba():
    code = "import sys; from jrc_archive.cli.app import run; run(['-h']); run(['create', '-h']); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "Usage:" in modules and not {"numba", "numpy"} & set(modules)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_fails_in_json(jrc, command):
    assert jrc(command, "--help").code == 0
    result = jrc(command, "--no-such-option", "--json")
    assert (result.code, result.json["exit_code"]) == (2, 2) and "--no-such-option" in result.json["error"]


@pytest.mark.parametrize("command", ["restore --to=out", "verify", "repair", "scrub"])
def test_the_json_of_reports(jrc, command):
    jrc_archive.create(make_files("src"), "A")
    damaged("A", "worn", flips=2)
    result = jrc(*command.split(), "worn", "--json")
    assert result.code == (3 if command in ("verify", "scrub") else 0)
    assert (result.json["status"], result.json["lost_files"]) == ("recoverable", [])
    assert list(result.json["frames"]) == ["straightforward", "single_medium", "joint", "parity", "lost"]
    assert result.json["media"][0]["bit_error_rate"] == pytest.approx(0.02, rel=0.1)
    assert (
        result.json["media"][0]["path"].endswith("worn") and result.json["media"][0]["missing_share"] < 0.01
    )


@pytest.mark.parametrize(
    "command", ["restore --to=out", "compare --with=src", "list", "manifest", "verify", "repair"]
)
def test_no_archive_and_two_archives(jrc, command):
    make_files("src")
    assert jrc("create", "src", "--to=A").code == jrc("create", "src", "--to=B").code == 0
    before = contents(".")
    for media, words in (["src"], "no archive in src"), (["A", "B"], "different archives in A and B"):
        result = jrc(*command.split(), *media, "--json")
        assert result.code == 1 and words in result.err and words in result.json["error"]
    assert contents(".") == before


def test_manifests_give_the_states_between_which_each_frame_decodes(jrc):
    from jrc_archive.codec import Code
    from jrc_archive.format import packets
    from jrc_archive.read.open import open_archive

    jrc_archive.create(make_files("src", 20_000), "A")
    (manifest,) = map(jrc_archive.Manifest.model_validate, json.loads(jrc("manifest", "A").out)["manifests"])
    archive = open_archive("A")
    (group,) = archive.groups()
    placement = packets.place(group, group.windows()[0], range(16))
    assert [frame.number for frame in manifest.frames] == list(range(group.listed))
    for frame in manifest.frames[::7]:
        received = []
        for file, index in enumerate(packets.code_packets(archive.header, range(16))):
            slot = placement.slots[file, placement.rows[file, frame.number]]
            received.append(
                jrc_archive.codec.Packet(
                    int(index), contents("A")[f"0001p{file:03}.jrc"][512 * slot :][8:512]
                )
            )
        code = Code(archive.code.f, initial_state=frame.initial_state)
        assert (
            code.encode(jrc_archive.codec.decode(code, received, 4032).message).final_state
            == frame.final_state
        )


@needs_posix
def test_names_stay_text_on_a_terminal_and_exact_in_json(jrc):
    name = os.fsdecode(b"a\x1b[31m\nb\xff")
    (make_files("src") / name).write_text("x")
    jrc("create", "src", "--to=A")
    assert "src/a\\x1b[31m\\nb\\xff\n" in jrc("list", "A").out
    assert f"src/{name}" in [entry["name"] for entry in jrc("list", "A", "--json").json["files"]]


def test_existing_files_are_replaced_only_on_request(jrc):
    jrc("create", make_files("src"), "--to=A", "--exclude", "file002")
    Path("out/src").mkdir(parents=True)
    Path("out/src/file001").write_text("mine")
    result = jrc("restore", "A", "--to=out")
    assert result.code == 4 and "--overwrite" in result.err and Path("out/src/file001").read_text() == "mine"
    assert jrc("restore", "A", "--to=out", "--overwrite").code == 0
    assert contents("out/src") == {name: data for name, data in contents("src").items() if name != "file002"}


def test_pipes(here):
    data = np.random.default_rng(0).bytes(100_000)
    subprocess.run([*JRC, "create", "-", "--to", "A"], input=data, check=True, capture_output=True)
    result = subprocess.run([*JRC, "restore", "A", "--to", "-"], check=True, capture_output=True)
    with tarfile.open(fileobj=io.BytesIO(result.stdout)) as tar:
        assert tar.extractfile("stdin").read() == data
    assert b"\x1b" not in result.stderr


@needs_posix
@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("create src --to=B <&- >&- 2>&-", 0, ""),
        ("restore A --to=- >&-", 1, "standard output is closed"),
        ("create - --to=B <&-", 1, "standard input is closed"),
        ("--help >&-", 0, ""),
    ],
)
def test_closed_standard_streams(here, line, code, words):
    jrc_archive.create(make_files("src", 30), "A")
    result = subprocess.run(["sh", "-c", f'"$@" {line}', "sh", *JRC], capture_output=True, text=True)
    assert result.returncode == code and words in result.stderr and "bug" not in result.stderr


def test_a_reader_that_has_left(here):
    jrc_archive.create(make_files("src", 30), "A")
    with subprocess.Popen([*JRC, "list", "A"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 1)


def test_a_progress_bar_on_a_terminal(here):
    ours, theirs = pytest.importorskip(
        "pty", reason="needs a pseudo-terminal", exc_type=ImportError
    ).openpty()
    command = [*JRC, "create", make_files("src"), "--to", "A", "--json"]
    result = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True
    )
    assert b"Archiving" in os.read(ours, 65536) and json.loads(result.stdout)["files"] == 3
    os.close(ours), os.close(theirs)


def test_encryption(jrc, monkeypatch):
    Path("key").write_bytes("\ufeffcafe\u0301\r\n".encode())
    assert jrc("create", make_files("src"), "--to=A", "--encrypt", "--passphrase-file=key").code == 0
    damaged("A", "worn", flips=3)
    assert "is encrypted" in jrc("list", "worn").err
    monkeypatch.setenv("JRC_PASSPHRASE", "cafe")
    result = jrc("restore", "worn", "--to=out")
    assert result.code == 1 and "not damage" in result.err and not Path("out").exists()
    monkeypatch.setenv("JRC_PASSPHRASE", "caf\u00e9")
    assert jrc("restore", "worn", "--to=out").code == 0 and contents("out/src") == contents("src")
    monkeypatch.delenv("JRC_PASSPHRASE")
    assert [jrc(*words.split(), "worn").code for words in ("verify --deep", "scrub", "repair", "verify")] == [
        3,
        3,
        0,
        0,
    ]


def test_damage_does_what_it_says_and_spares_the_original(jrc):
    jrc("create", make_files("src"), "--to=A")
    original = contents("A")
    for copy in "B", "C":
        assert jrc("damage", "A", "--to", copy, "--flips", "3%", "--seed", 5).code == 0
    assert contents("B") == contents("C")
    for name, data in contents("B").items():
        wrong = np.unpackbits(np.frombuffer(data, np.uint8) ^ np.frombuffer(original[name], np.uint8))
        assert wrong.mean() == pytest.approx(0.03, abs=5 * (0.03 / len(wrong)) ** 0.5)
    for option in "--sectors", "--run", "--stretch", "--periodic":
        result = jrc(
            "damage", "A", "--to", option[2:], option, 40, "--period", 4096, "--seed", 1, "--json"
        ).json
        assert result["changed_bytes"] / result["size"] == pytest.approx(0.4, abs=0.06)
    assert [jrc("damage", "A", "--flips=1", "--to", to).code for to in ("A", "A/in", "B")] == [2, 2, 1]
    assert contents("A") == original


def test_demo(jrc):
    result = jrc("demo", "--json")
    assert result.code == 0 and [step["identical"] for step in result.json["steps"]] == [
        True,
        True,
        True,
        False,
        True,
    ]


def test_every_public_name_exists():
    assert all(getattr(jrc_archive, name) for name in jrc_archive.__all__)


@pytest.mark.parametrize("name", COMMANDS)
def test_no_option_is_dropped_on_the_way_to_the_function(name):
    """Each is used by the command itself, or has the name of a parameter of what that calls."""
    command = import_module(f"jrc_archive.cli.{name}").command
    (definition,) = ast.parse(inspect.getsource(command)).body
    body = [node for statement in definition.body for node in ast.walk(statement)]
    known = {node.id for node in body if isinstance(node, ast.Name)}
    for word in {name, *(node.attr for node in body if isinstance(node, ast.Attribute))} & {
        *jrc_archive.__all__
    }:
        known.update(inspect.signature(getattr(jrc_archive, word)).parameters)
    assert set(inspect.signature(command).parameters) - known <= {"show_progress", "json"}
