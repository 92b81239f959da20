"""Names that a target cannot hold or tell apart are named, harm nothing, and can be had under other names."""

import ctypes
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import jrc_archive
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.extract import extract
from jrc_archive.payload.unpack.names import changed_name, fold
from jrc_archive.system.folder.windows_names import objection
from jrc_archive.system.names import name_text
from tests.filesystems import filesystem
from tests.payload.support import contents, forge, needs_posix, pack, tar_of

needs_windows = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")

UNFIT = [b"a:b", b"..\\up", b"C:\\abs", b"what?", b"latin-\xe9", b"n" * 300 + b".jpg", b"tab\t", b"q*/inside"]
UNFIT_ON_WINDOWS = [
    b"NUL",
    b"nul.tar.gz",
    b"COM1 .txt",
    "LPT²".encode(),
    b"CONOUT$",
    b"ok.",
    b"ok ",
    b".. /up",
]


def file(name, data=None):
    data = name if data is None else data
    return Member(name, "file", len(data), 0o644, 0, 0, 10**18), data


def folder(name):
    return Member(name, "folder", 0, 0o755, 0, 0, 10**18), b""


def restore(members, target, **options):
    options = {"overwrite": False, "include": (), **options}
    return extract(forge(tar_of(*members)), target, **options)


def failed(outcome):
    return [name for name, _ in outcome.failures]


@pytest.fixture(scope="module")
def picky_disk(tmp_path_factory):
    if sys.platform == "win32":
        yield tmp_path_factory.mktemp("picky")
    else:
        with filesystem("exfat", tmp_path_factory.mktemp("picky") / "disk") as path:
            yield path


@pytest.fixture
def picky(picky_disk, tmp_path):
    """A folder yet to be made, which ignores case and refuses many names."""
    return picky_disk / tmp_path.name / "out"


@pytest.mark.parametrize("overwrite", [False, True])
def test_unfit_names_are_named_and_can_be_changed(picky, overwrite):
    unfit = UNFIT + [b"ok:stream", *UNFIT_ON_WINDOWS] * (sys.platform == "win32")
    members = [file(b"ok"), *map(file, unfit), file(b"last")]
    outcome = restore(members, picky, overwrite=overwrite)
    assert failed(outcome) == list(map(name_text, unfit)) and outcome.unfit_names
    assert all("cannot hold that name" in reason for _, reason in outcome.failures)
    assert contents(picky.parent) == {"out/ok": b"ok", "out/last": b"last"}
    for _ in range(2):
        outcome = restore(members, picky, overwrite=overwrite, change_names=True)
        assert (outcome.complete, outcome.conflicts, len(outcome.renamed)) == (True, [], len(unfit))
        assert sorted(contents(picky).values()) == sorted(data for _, data in members)
        assert (picky / outcome.renamed["a:b"]).read_bytes() == b"a:b"


@pytest.mark.parametrize("overwrite", [False, True])
def test_twins_never_replace_one_another(picky, overwrite):
    members = [
        *map(file, [b"README", b"readme", "Ä".encode(), "ä".encode()]),
        *(file(b"SAME", b"x"), file(b"same", b"x")),
        *(file(b"Data"), folder(b"data"), folder(b"Sub"), file(b"Sub/a"), file(b"SUB")),
        *(folder(b"sub"), file(b"sub/a"), file(b"sub/b")),
    ]
    for replacing in overwrite, False:
        outcome = restore(members, picky, overwrite=replacing)
        assert failed(outcome) == ["readme", "ä", "same", "data", "SUB", "sub", "sub/a"]
        assert outcome.failures[0][1].endswith("from the name of README") and not outcome.conflicts
        kept = {name: name.encode() for name in ("README", "Ä", "Data", "Sub/a")}
        assert contents(picky) == {**kept, "SAME": b"x", "Sub/b": b"sub/b"}
    for _ in range(2):
        outcome = restore(members, picky.parent / "changed", overwrite=overwrite, change_names=True)
        assert outcome.complete and not outcome.conflicts
        assert sorted(contents(picky.parent / "changed").values()) == sorted(d for _, d in members if d)


@needs_posix
@pytest.mark.parametrize("overwrite", [False, True])
def test_twins_are_no_clash_where_case_counts(tmp_path, overwrite):
    names = [b"A/x", b"A/X", b"a/x", b"a/x.", b"A/y", b"a/Y"]
    for members in names[2:4], names, names:
        outcome = restore(map(file, members), tmp_path, overwrite=overwrite, change_names=overwrite)
        assert outcome == type(outcome)(files=len(members), size=len(b"".join(members)))
    assert contents(tmp_path) == {name.decode(): name for name in names}


@needs_posix
def test_overwrite_takes_another_spelling_unless_the_archive_has_that_too(picky, tmp_path):
    (tmp_path / "s").mkdir()
    for name in "README", "readme", "notes":
        (tmp_path / "s" / name).write_text(name)
    archive = pack([tmp_path / "s"])[0]
    archive.extract(picky, "README")
    (picky / "s/NOTES").write_text("older")
    assert failed(archive.extract(picky, "readme", "notes", overwrite=True)) == ["s/readme"]
    assert sorted(contents(picky).values()) == [b"README", b"notes"]


@needs_posix
def test_the_command_names_the_clash_and_the_way_out(jrc, picky):
    Path("s").mkdir()
    for name in "README", "readme", "a:b.txt":
        Path("s", name).write_text(name)
    jrc_archive.create("s", ["A"])
    result = jrc("restore", "A", "--to", picky, "--overwrite")
    assert result.code == 4 and "s/readme was not restored" in result.err and "--change-names" in result.err
    result = jrc("restore", "A", "--to", picky, "--change-names", "--json")
    assert result.code == 0 and set(result.json["renamed"]) == {"s/readme", "s/a:b.txt"}
    assert all((picky / new).read_text() == old[2:] for old, new in result.json["renamed"].items())


def test_changed_names_fit_windows_and_differ():
    leaves = [name.partition(b"/")[0] for name in UNFIT + UNFIT_ON_WINDOWS]
    assert all(map(objection, leaves))
    changed = [changed_name(leaf) for leaf in [*leaves, b"a?b", b"A:B", b"...", "é".encode() * 200]]
    assert not any(map(objection, changed)) and len(set(map(fold, changed))) == len(changed)
    assert changed_name(b"12:30.jpg") == b"12_30-581be28f.jpg"
    assert not any(map(objection, [b"null", b"COM10", b".hidden", b"a.nul", b"\xed\xa0\x80", b"x" * 255]))


@needs_windows
def test_a_short_alias_reaches_nothing(tmp_path):
    (tmp_path / "a long name.text").write_bytes(b"mine")
    (tmp_path / "a long folder").mkdir()
    aliases = []
    for path in sorted(tmp_path.iterdir()):
        ctypes.windll.kernel32.GetShortPathNameW(str(path), short := ctypes.create_unicode_buffer(999), 999)
        aliases.append(Path(short.value).name.encode())
    if b"~" not in aliases[0]:
        pytest.skip("this volume has no 8.3 names")
    outcome = restore([file(aliases[0] + b"/x"), file(aliases[1])], tmp_path, overwrite=True)
    assert len(outcome.failures) == 2 and contents(tmp_path) == {"a long name.text": b"mine"}


@needs_windows
def test_a_junction_is_not_followed(tmp_path, monkeypatch):
    import _winapi

    (tmp_path / "outside").mkdir()
    (tmp_path / "out").mkdir()
    try:
        _winapi.CreateJunction(str(tmp_path / "outside"), str(tmp_path / "out/junction"))
    except OSError:  # Wine has none, so a folder gets the tag of one.
        (tmp_path / "out/junction").mkdir(exist_ok=True)
        lstat = os.lstat

        def tagged(path, dir_fd=None):
            tag = 0xA000_0003 if os.fsdecode(path).endswith("junction") else 0
            return SimpleNamespace(st_mode=lstat(path).st_mode, st_reparse_tag=tag)

        monkeypatch.setattr(os, "lstat", tagged)
    outcome = restore([folder(b"junction"), file(b"junction/x"), file(b"ok")], tmp_path / "out")
    monkeypatch.undo()
    assert (outcome.conflicts, failed(outcome)) == (["junction"], ["junction/x"])
    assert contents(tmp_path) == {"out/ok": b"ok"}


@needs_windows
def test_what_windows_lacks_is_summed_up(tmp_path):
    links = [(Member(b"l%d" % n, "symlink", 0, 0o777, 0, 0, 0, b"//a/b"), b"") for n in range(3)]
    owned = [(Member(b"f%d" % n, "file", 0, 0o444, 1000, 1000, 0), b"") for n in range(3)]
    for overwrite in False, True:
        outcome = restore(links + owned, tmp_path / str(overwrite), overwrite=overwrite)
        assert outcome.complete and outcome.files == 3
        assert [warning.partition(":")[0] for warning in outcome.warnings] == [
            "Could not restore the symlink of l0 and 2 more",
            "Could not restore the owner of f0 and 2 more",
        ]
    assert not os.access(tmp_path / "True/f0", os.W_OK)
    assert restore([file(b"f0")], tmp_path / "True", overwrite=True).complete
    assert (tmp_path / "True/f0").read_bytes() == b"f0"
