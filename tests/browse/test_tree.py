"""File lists that are hostile or have gaps."""

import stat

from jrc_archive.browse.tree import ROOT, Tree
from jrc_archive.payload.records.rows import Origin, Row


def row(name, kind="file", origin=None, mode=0o640):
    return Row(name, kind, 5, mode, 0, 0, -1, 512, 0, 100, origin and Origin(origin, 0, 100))


def names(tree, folder):
    return [name for _, name, _, _ in tree.children(folder, 0)]


def test_names_that_have_no_place_are_left_out_and_named():
    odd = [b"\xff\xfe", b"a\\b:c", b"A", b"a", b"line\nbreak"]
    unfit = [b"", b"/etc", b"../x", b"d/./x", b"d//x", b"d/", b"n\0", b"x" * 1025, b"a", b"a/x", b"link/x"]
    rows = [row(b"link", "symlink"), *map(row, odd + unfit), row(b"v", "void")]
    tree = Tree(rows)
    assert names(tree, ROOT) == [b"link", *odd] and len(tree.left_out) == len(unfit) + 1
    assert tree.find(b"a/x") is None and tree.find(b"absent/x") is None
    assert tree.find(b"a")[-4:] == (-1, 512, 0, 100)


def test_folders_are_implied_until_their_own_row_comes():
    tree = Tree([row(b"a/b/c"), row(b"a", "folder", mode=0o700), row(b"a/b"), row(b"d/" * 5000 + b"deep")])
    assert [tree.find(name).mode for name in (b"a", b"a/b")] == [stat.S_IFDIR | 0o700, stat.S_IFDIR | 0o755]
    assert [problem.path for problem in tree.left_out] == ["a/b"] and tree.find(b"d/" * 5000 + b"deep")


def test_hard_links_share_their_file_and_lead_to_nothing_else():
    links = {b"early": b"file", b"lost": b"absent", b"loop": b"loop", b"to folder": b"d"}
    tree = Tree(
        [*(row(name, "hardlink", to) for name, to in links.items()), row(b"file"), row(b"d", "folder")]
    )
    assert tree.find(b"early") == tree.find(b"file") and tree.find(b"file").links == 2
    assert tree.find(b"early").stop == 100 and not any(map(tree.find, list(links)[1:]))
    assert sorted(problem.path for problem in tree.left_out) == ["loop", "lost", "to folder"]


def test_numbers_past_63_bits_cost_only_their_own_row():
    tree = Tree([row(b"huge")._replace(size=1 << 63), row(b"late")._replace(mtime_ns=1 << 80)])
    assert [problem.path for problem in tree.left_out] == ["huge"] and tree.find(b"late").mtime_ns == 1 << 80


def test_a_long_list_keeps_its_order_and_is_resumed_anywhere():
    tree = Tree(row(b"%d/%d" % (number % 3, number)) for number in range(3000))
    entries = list(tree.children(tree.find(b"1").inode, 0))
    assert [name for _, name, _, _ in entries] == [b"%d" % number for number in range(1, 3000, 3)]
    assert all(tree.find(b"1/" + name).inode == inode for _, name, _, inode in entries)
    assert list(tree.children(tree.find(b"1").inode, entries[499][0])) == entries[500:]
