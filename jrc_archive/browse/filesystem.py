"""The operations that FUSE asks for. Their paths start with a slash, and their errors are OSError."""

import contextlib
import errno
import itertools
import stat
from collections.abc import Callable, Iterator

from jrc_archive.browse.contents import Contents
from jrc_archive.browse.tar_reader import TarReader
from jrc_archive.browse.tree import Node, Tree
from jrc_archive.errors import explain
from jrc_archive.payload.parse.member_reader import LostError
from jrc_archive.system.fuse import shown_owner
from jrc_archive.system.names import name_text

_BLOCK = 4096


class Filesystem:
    """`failed` gets each name that could not be read, with None if it is lost and else with the cause."""

    use_ns = True

    def __init__(self, tree: Tree, tar: TarReader, failed: Callable[[str, str | None], None]) -> None:
        self._tree, self._tar, self._failed = tree, tar, failed
        self._open: dict[int, Contents] = {}
        self._handles = itertools.count(1)

    def _node(self, path: str) -> Node:
        if node := self._tree.find(_stored(path)):
            return node
        raise OSError(errno.ENOENT, path)

    @contextlib.contextmanager
    def _reading(self, path: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            reason = None if isinstance(error, LostError) else explain(error)[0]
            self._failed(name_text(_stored(path)), reason)
            raise OSError(errno.EIO, path) from None

    def getattr(self, path: str, _handle: int | None = None) -> dict[str, int]:
        node = self._node(path)
        size, mode, time = node.size, node.mode, node.mtime_ns
        if stat.S_ISLNK(mode):
            with contextlib.suppress(OSError):
                size = len(self._target(path, node))
        uid, gid = shown_owner(node.uid, node.gid)
        if (uid, gid) != (node.uid, node.gid) and stat.S_ISREG(mode):
            mode &= ~(stat.S_ISUID | stat.S_ISGID)  # or a copy would run as its new owner
        return {
            "st_ino": node.inode,
            "st_mode": mode,
            "st_nlink": node.links,
            "st_uid": uid,
            "st_gid": gid,
            "st_size": size,
            "st_blocks": -(-self._stored_size(node) // 512),
            "st_blksize": 128 << 10,
            "st_atime": time,
            "st_mtime": time,
            "st_ctime": time,
        }

    def _stored_size(self, node: Node) -> int:
        """Without holes, which is how `du` and `cp` know a sparse file. Only the last file's header is read for it."""
        room = self._tree.room(node) if node.size else 0
        if room is None:
            with contextlib.suppress(Exception):  # A read of the file will tell what is wrong.
                member = Contents(self._tar, node).member
                room = None if member.extents is None else member.stored_size
        return node.size if room is None else min(room, node.size)

    def readdir_with_offset(
        self, path: str, offset: int, _handle: int
    ) -> Iterator[tuple[str, dict[str, int], int]]:
        """The offset behind an entry is its number plus 2, for the two dots."""
        folder, above = self._node(path), self._node(path.rpartition("/")[0])
        dots = [(-1, b".", folder.mode, folder.inode), (0, b"..", above.mode, above.inode)][offset:]
        for number, name, mode, inode in itertools.chain(dots, self._tree.children(folder.inode, offset - 2)):
            yield _text(name), {"st_mode": mode, "st_ino": inode}, number + 2

    def _target(self, path: str, node: Node) -> bytes:
        with self._reading(path):
            target = Contents(self._tar, node).member.link
        if not 0 < len(target) < 4096 or 0 in target:  # FUSE would cut it short
            raise OSError(errno.ENAMETOOLONG, path)
        return target

    def readlink(self, path: str) -> str:
        return _text(self._target(path, self._node(path)))

    def open(self, path: str, _flags: int) -> int:
        node, handle = self._node(path), next(self._handles)
        if node.size:
            with self._reading(path):
                self._open[handle] = Contents(self._tar, node)
        return handle

    def read(self, path: str, size: int, offset: int, handle: int) -> bytes:
        """Never a part of what was asked for, which would pass for the end of the file."""
        with self._reading(path):
            return self._open[handle].read(offset, size) if handle in self._open else b""

    def release(self, _path: str, handle: int) -> None:
        self._open.pop(handle, None)

    def statfs(self, _path: str) -> dict[str, int]:
        blocks = -(-self._tree.size // _BLOCK)
        return {
            "f_bsize": _BLOCK,
            "f_frsize": _BLOCK,
            "f_blocks": blocks,
            "f_files": self._tree.names,
            "f_namemax": 255,
        }


def _stored(path: str) -> bytes:
    """The binding decodes like this on every system, so each name comes back as the bytes that it was."""
    return path[1:].encode("utf-8", "surrogateescape")


def _text(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")
