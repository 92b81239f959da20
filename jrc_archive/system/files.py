"""Opening, reading, writing, syncing and replacing files, alike on every system. Errors are OSError."""

import contextlib
import errno
import os
import re
import sys
from collections.abc import Iterator

AnyPath = str | bytes | os.PathLike[str] | os.PathLike[bytes]
Buffer = bytes | bytearray | memoryview

# A bad sector, a checksum that fails (ext4, XFS, ZFS, the drive's own), or a filesystem's broken records.
_DAMAGE = {"EIO", "ENODATA", "EBADMSG", "EUCLEAN", "EBADE", "EILSEQ", "EDEVERR"}
# CRC, SEEK, SECTOR_NOT_FOUND, WRITE_FAULT, READ_FAULT, DATA_CHECKSUM_ERROR, DEVICE_HARDWARE_ERROR, IO_DEVICE,
# FILE_CORRUPT and DISK_CORRUPT. Python gives these and a lost connection the same errno.
_DAMAGE_ON_WINDOWS = {23, 25, 27, 29, 30, 323, 483, 1117, 1392, 1393}
_UNSUPPORTED = (errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.ENOTTY)
_UNPARSED = "\\\\?\\", "\\\\.\\"  # the starts of paths that name a device of Windows

if sys.platform == "win32":
    import ctypes
    import struct
    import time

    from jrc_archive.system import win32

    _LARGEST_CALL = 1 << 30

    def _open(path: AnyPath, flags: int, follow: bool) -> int:
        access = (win32.READ, win32.WRITE, win32.READ | win32.WRITE)[flags & 3]
        if flags & os.O_CREAT:
            disposition = 1 if flags & os.O_EXCL else 2 if flags & os.O_TRUNC else 4
        else:
            disposition = 5 if flags & os.O_TRUNC else 3
        if not follow and os.path.islink(long_path(path)):
            raise OSError(errno.ELOOP, "It is a link", path)
        try:  # with THE_LINK, a link that appears meanwhile is not followed either
            return win32.create_file(long_path(path), access, disposition, 0 if follow else win32.THE_LINK)
        except OSError as error:
            error.filename = os.fspath(path)
            raise

    def _transfer(name: str, file: int, data: object, size: int, offset: int) -> int:
        where = ctypes.create_string_buffer(struct.pack("PPQP", 0, 0, offset, 0))  # OVERLAPPED
        count = ctypes.c_ulong()
        try:
            win32.call(name, win32.handle(file), data, min(size, _LARGEST_CALL), ctypes.byref(count), where)
        except OSError as error:
            if error.winerror != 38:  # ERROR_HANDLE_EOF
                raise
        return count.value

    def _read(file: int, offset: int, out: memoryview) -> int:
        return _transfer("ReadFile", file, ctypes.byref(ctypes.c_char.from_buffer(out)), len(out), offset)

    def _write(file: int, offset: int, data: memoryview) -> int:
        source = bytes(data) if data.readonly else ctypes.byref(ctypes.c_char.from_buffer(data))
        return _transfer("WriteFile", file, source, len(data), offset)

    def replace(source: AnyPath, target: AnyPath) -> None:
        """os.replace, also over a file that is read-only or that somebody is reading."""
        source, target = long_path(source), long_path(target)
        for pause in (0.01, 0.05, 0.2, 0.5, 1):  # scanners and indexers hold new files for a moment
            with contextlib.suppress(PermissionError):
                return os.replace(source, target)
            with contextlib.suppress(OSError):
                return _replace_open(source, target)
            if os.path.isdir(target):
                break
            with contextlib.suppress(OSError):
                if not os.path.islink(target):
                    os.chmod(target, 0o666)
            time.sleep(pause)
        os.replace(source, target)

    def _replace_open(source: str, target: str) -> None:
        """FileRenameInfoEx, which NTFS has: replace as POSIX does, even a file that is open or read-only."""
        name = target.encode("utf-16-le", "surrogatepass")
        request = struct.pack("IPI", 0x43, 0, len(name)) + name + bytes(4)
        with closing(win32.create_file(source, win32.DELETE, flags=win32.THE_LINK)) as file:
            win32.set_information(file, 22, request)

else:

    def _read(file: int, offset: int, out: memoryview) -> int:
        return os.preadv(file, [out], offset)

    def _write(file: int, offset: int, data: memoryview) -> int:
        return os.pwrite(file, data, offset)

    def replace(source: AnyPath, target: AnyPath) -> None:
        os.replace(source, target)


def is_damage(error: OSError) -> bool:
    """Whether an error comes from the medium itself, and not from the way to it or from this computer."""
    if code := getattr(error, "winerror", None):
        return code in _DAMAGE_ON_WINDOWS
    return errno.errorcode.get(error.errno or 0) in _DAMAGE


def is_unsupported(error: OSError) -> bool:
    """Whether a filesystem merely lacks a call, or refuses its arguments."""
    if code := getattr(error, "winerror", None):
        return code in (1, 50, 87)  # INVALID_FUNCTION, NOT_SUPPORTED, INVALID_PARAMETER
    return error.errno in _UNSUPPORTED


@contextlib.contextmanager
def if_supported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not is_unsupported(error):
            raise


def long_path(path: AnyPath) -> str:
    """A path for system calls, not for people. On Windows it may pass 260 characters, and `E:` is all of E."""
    text = os.fsdecode(path)
    if sys.platform == "win32":
        if not text.startswith(_UNPARSED):
            text = os.path.abspath(text + "\\" if re.fullmatch("[A-Za-z]:", text) else text)
        if text.startswith(_UNPARSED):
            return text.replace("/", "\\")
        text = "\\\\?\\UNC" + text[1:] if text.startswith("\\\\") else "\\\\?\\" + text
    return text


def short_path(path: str) -> str:
    """A long path as people write it. That of a volume GUID or a shadow copy would be relative without its prefix."""
    if path[:8].upper() == "\\\\?\\UNC\\":
        return "\\" + path[7:]
    return path[4:] if re.match(r"\\\\\?\\[A-Za-z]:(\\|$)", path) else path


def real_path(path: AnyPath) -> str:
    """os.path.realpath of the `long_path`, in the form that people write. Never fails."""
    real = long_path(path)
    with contextlib.suppress(OSError):
        real = os.path.realpath(real)
    return short_path(real) if sys.platform == "win32" else real


def open_file(path: AnyPath, flags: int = os.O_RDONLY, mode: int = 0o666, *, follow: bool = True) -> int:
    """os.open in binary mode. It never waits for a pipe, and the open file can be renamed or removed."""
    if sys.platform == "win32":
        return _open(path, flags, follow)
    else:
        return os.open(path, flags | os.O_NONBLOCK | (0 if follow else os.O_NOFOLLOW), mode)


@contextlib.contextmanager
def closing(file: int) -> Iterator[int]:
    try:
        yield file
    finally:
        os.close(file)


def opened(
    path: AnyPath, flags: int = os.O_RDONLY, mode: int = 0o666, *, follow: bool = True
) -> contextlib.AbstractContextManager[int]:
    return closing(open_file(path, flags, mode, follow=follow))


def read_some(file: int, offset: int, out: memoryview) -> int:
    """One request, which may return less than there is. Thread-safe, but may move the file's position."""
    return _read(file, offset, out) if len(out) else 0


def read_into(file: int, offset: int, out: memoryview) -> int:
    """Fill a byte buffer. The count is less only at the end of the file."""
    done = 0
    while count := read_some(file, offset + done, out[done:]):
        done += count
    return done


def read_at(file: int, offset: int, size: int) -> bytes:
    """Bytes of a file, fewer only at its end."""
    if sys.platform == "win32":
        out = memoryview(bytearray(size))
        return bytes(out[: read_into(file, offset, out)])
    data = os.pread(file, size, offset)
    while 0 < len(data) < size and (more := os.pread(file, size - len(data), offset + len(data))):
        data += more
    return data


def write_at(file: int, offset: int, data: Buffer) -> None:
    """Write all of a byte buffer. Thread-safe, but may move the file's position."""
    rest = memoryview(data)
    while len(rest):
        count = _write(file, offset, rest)
        offset, rest = offset + count, rest[count:]


class SyncError(OSError):
    """It has failed for good: the system drops the pages, so a second sync that succeeds proves nothing."""


def sync(file: int) -> None:
    """Make a file durable. Windows needs it open for writing."""
    try:
        os.fsync(file)
        if sys.platform == "darwin":  # there fsync leaves data in the drive's cache
            import fcntl

            with if_supported():
                fcntl.fcntl(file, fcntl.F_FULLFSYNC)
    except OSError as error:
        raise SyncError(*error.args) from error


def sync_folder(path: AnyPath) -> None:
    """Make the names in a folder durable, where its filesystem can."""
    if sys.platform == "win32":
        with (
            contextlib.suppress(OSError),
            closing(win32.create_file(long_path(path), win32.WRITE, flags=win32.ANY_ENTRY)) as folder,
        ):
            sync(folder)
    else:
        with contextlib.suppress(PermissionError), if_supported(), opened(path) as folder:
            sync(folder)
