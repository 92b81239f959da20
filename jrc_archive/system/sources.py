"""Reading a tree of files without following a link in it."""

import contextlib
import os
import stat
import sys
from pathlib import Path

from jrc_archive.system import disks, files
from jrc_archive.system.metadata import xattrs
from jrc_archive.system.names import composed

# An open folder: a descriptor, or its path on Windows. With None, a leaf is a whole path.
Folder = int | bytes | None

_ENCODING = sys.getfilesystemencoding(), sys.getfilesystemencodeerrors()
_NAME_SURROGATE = 0x2000_0000  # in the tag of a reparse point that stands for another name
_OF_WINDOWS = {
    b"$recycle.bin",
    b"dumpstack.log.tmp",
    b"hiberfil.sys",
    b"pagefile.sys",
    b"swapfile.sys",
    b"system volume information",
}

if sys.platform == "win32":
    KEPT_MODE = 0o755  # Windows calls everything writable by all, which a restore elsewhere must not copy.
else:
    KEPT_MODE = 0o7777
    _READ = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY


def _locate(folder: Folder, leaf: bytes) -> tuple[int | None, bytes]:
    """A descriptor or None, and the path from there."""
    return (None, folder.rstrip(b"\\") + b"\\" + leaf) if isinstance(folder, bytes) else (folder, leaf)


def open_folder(parent: Folder, leaf: bytes) -> tuple[Folder, list[bytes], dict[bytes, bool]]:
    """Gives the folder, its names and, for all but regular files, whether each is a folder."""
    start, path = _locate(parent, leaf)
    if sys.platform == "win32":
        folder, listed = path, os.fsdecode(path)
    else:
        folder = listed = os.open(path, _READ | os.O_DIRECTORY, dir_fd=start)
    try:
        leaves, special, (encoding, errors) = [], {}, _ENCODING
        with os.scandir(listed) as entries:
            for entry in entries:
                leaves.append(entry.name.encode(encoding, errors))
                if sys.platform == "win32" and file_type(entry.stat(follow_symlinks=False)) == stat.S_IFLNK:
                    special[leaves[-1]] = False  # Python takes a junction for a folder.
                elif not entry.is_file(follow_symlinks=False):
                    special[leaves[-1]] = entry.is_dir(follow_symlinks=False)
    except BaseException:
        close_folder(folder)
        raise
    return folder, leaves, special


def close_folder(folder: Folder) -> None:
    if isinstance(folder, int):
        os.close(folder)


def open_leaf(folder: Folder, leaf: bytes) -> int:
    start, path = _locate(folder, leaf)
    if sys.platform == "win32":
        return files.open_file(path)  # a file in the cloud is a reparse point to be followed
    else:
        return os.open(path, _READ, dir_fd=start)


def status_of(folder: Folder, leaf: bytes) -> os.stat_result:
    start, path = _locate(folder, leaf)
    return os.lstat(path, dir_fd=start)


def read_link(folder: Folder, leaf: bytes) -> bytes:
    start, path = _locate(folder, leaf)
    try:
        target = os.readlink(path, dir_fd=start)
    except ValueError:
        raise OSError("It is a kind of link that only its own program can read") from None
    if sys.platform == "win32":
        target = os.fsencode(files.short_path(os.fsdecode(target))).replace(b"\\", b"/")
    return target


def xattr_path(folder: Folder, leaf: bytes) -> bytes:
    return xattrs.path_in(*_locate(folder, leaf))


def own_ids() -> tuple[int, int]:
    if sys.platform == "win32":
        return 0, 0
    return os.geteuid(), os.getegid()


def file_type(status: os.stat_result) -> int:
    """As stat.S_IFMT, but a junction or a mount point of Windows is a link."""
    tag = getattr(status, "st_reparse_tag", 0)
    return stat.S_IFLNK if tag & _NAME_SURROGATE else stat.S_IFMT(status.st_mode)


def is_folder(status: os.stat_result) -> bool:
    return file_type(status) == stat.S_IFDIR


def loose_name(name: str) -> str:
    """The same for all spellings by which someone may mean one name."""
    return composed(name) if sys.platform == "linux" else composed(name).casefold()


def own_name(path: str) -> str:
    """The last name of a path as its folder spells it. A whole drive gives its letter, a share its name."""
    if (name := Path(path).name) in ("", ".."):
        real = Path(files.real_path(path))
        return real.name or real.drive.replace("\\", "/").rpartition("/")[2].rstrip(":") or "root"
    if sys.platform != "linux":
        with contextlib.suppress(OSError):
            if name not in (names := os.listdir(files.long_path(Path(path).parent))):
                return next((other for other in names if loose_name(other) == loose_name(name)), name)
    return name


def system_leaves(folder: Folder, leaves: list[bytes]) -> list[bytes]:
    """Those that Windows keeps for itself at the top of a drive, where nobody can read them."""
    if isinstance(folder, bytes) and not os.path.splitdrive(folder)[1].strip(b"\\"):
        return [leaf for leaf in leaves if leaf.lower() in _OF_WINDOWS]
    return []


def disk_of(path: files.AnyPath) -> object:
    """Equal for paths that lie, or would lie, on one filesystem. On Linux also for partitions of one disk."""
    real = Path(files.real_path(path))
    existing = next((p for p in (real, *real.parents) if os.path.exists(files.long_path(p))), None)
    if existing is None:
        return real.anchor
    device = os.stat(files.long_path(existing)).st_dev
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            mount = None if os.major(device) else disks.filesystem_of(real)
            if mount and mount.device.startswith("/dev/"):
                device = os.stat(mount.device).st_rdev or device  # btrfs and FUSE make up their numbers
            block = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}").resolve(strict=True)
            while len(below := list(block.glob("slaves/*"))) == 1:  # LUKS and LVM
                block = below[0].resolve()
            return block.parent if (block / "partition").exists() else block
    return device or real.anchor
