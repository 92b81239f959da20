"""Windows has one kind of symlink for files, and one for folders."""

import os
import sys

import pytest

from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.names import Twins
from jrc_archive.system.folder.windows_names import link_target
from tests.payload.support import forge, tar_of


@pytest.mark.parametrize(
    ("folder", "target", "text", "place"),
    [
        (r"\\?\E:\out\a", b"../folder", r"..\folder", r"E:\out\folder"),
        (r"\\?\E:\out\a", b"C:/b/./c", r"C:\b\.\c", r"C:\b\c"),
        (r"\\?\UNC\host\share\a", b"../b", r"..\b", r"\\host\share\b"),
        (r"\\?\Volume{1}\out\a", b"../b", r"..\b", r"\\?\Volume{1}\out\b"),
    ],
)
def test_where_a_link_leads(folder, target, text, place):
    assert link_target(folder + "\\", target) == (text, place)


@pytest.mark.parametrize("target", [b"//host/share", b"a\\b", b"../NUL", b"a:b", b"\xff"])
def test_a_target_that_would_mean_something_else_is_refused(target):
    with pytest.raises(OSError, match="something else"):
        link_target("E:\\", target)


def member(name, kind, link=b""):
    return Member(name, kind, 0, 0o755, 0, 0, 0, link)


def test_the_file_list_tells_of_folders_that_are_not_there_yet():
    twins = Twins([member(b"s/z", "folder"), member(b"s/file", "file")])
    targets = {b"../z": True, b".././Z": True, b"away/": True, b"z": False, b"../file": False, b"/s/z": False}
    assert {to: twins.leads_to_folder(member(b"s/a/link", "symlink", to)) for to in targets} == targets


@pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")
def test_a_restore_asks_for_the_right_kind(tmp_path, monkeypatch):
    asked = {}
    monkeypatch.setattr(
        os, "symlink", lambda to, _, target_is_directory: asked.update({to: target_is_directory})
    )
    (tmp_path / "folder").mkdir()
    links = [(member(b"a/" + name, "symlink", b"../" + name), b"") for name in (b"folder", b"file")]
    forge(tar_of(*links)).extract(tmp_path)
    assert asked == {b"..\\folder": True, b"..\\file": False}
