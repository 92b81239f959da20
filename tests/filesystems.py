"""Real filesystems in loop-mounted images. Whatever cannot be had here skips the test, with the reason."""

import contextlib
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

# kind: the command that makes it, the one that mounts it, and its least size in MiB
_KINDS = {
    "ext4": (
        "mkfs.ext4 -q -F -b 4096 -T default -E lazy_itable_init=0,lazy_journal_init=0",
        "mount -t ext4",
        16,
    ),
    "xfs": ("mkfs.xfs -q -f", "mount -t xfs", 300),
    "btrfs": ("mkfs.btrfs -q -f", "mount -t btrfs", 128),
    "exfat": ("mkfs.exfat", "mount.exfat-fuse", 16),
    "ntfs": ("mkfs.ntfs -q -F -Q", "ntfs-3g", 16),
}
KINDS = list(_KINDS)


def _run(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, stdin=subprocess.DEVNULL)


def _need(*command):
    if sys.platform != "linux" or not shutil.which(command[0]):
        pytest.skip(f"needs Linux with {command[0]}")
    if (result := _run(*command)).returncode:
        pytest.skip(f"{command[0]} is not allowed here: {result.stderr.strip()}")
    return result.stdout.strip()


def make_image(kind, image, size=0):
    """A sparse image with an empty filesystem, of `size` bytes or the least that the kind allows."""
    command, _, least = _KINDS[kind]
    if sys.platform != "linux" or not shutil.which(command.split()[0]):
        pytest.skip(f"needs Linux with {command.split()[0]}")
    with open(image, "wb") as file:
        file.truncate(max(-(-size >> 20), least) << 20)
    result = _run(*command.split(), image)
    assert result.returncode == 0, result.stderr
    return Path(image)


@contextlib.contextmanager
def loop_device(image, *options):
    """The path of a block device over a file. The options are losetup's."""
    device = _need("losetup", "--find", "--show", *options, image)
    try:
        yield device
    finally:
        _run("losetup", "--detach", device)


def unmount(folder):
    for _ in range(50):
        if not _run("umount", folder).returncode:
            return
        time.sleep(0.1)
    _run("umount", "--lazy", folder)
    raise AssertionError(f"something still uses {folder}")


@contextlib.contextmanager
def mounted_device(kind, device, folder, options=""):
    folder = Path(folder).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    _need(*_KINDS[kind][1].split(), *(["-o", options] if options else []), device, folder)
    try:
        yield folder
    finally:
        unmount(folder)


@contextlib.contextmanager
def mounted(kind, image, folder, options=""):
    """Mount an image that exists. Afterwards it holds all that was written, and can be harmed."""
    with loop_device(image) as device, mounted_device(kind, device, folder, options) as path:
        yield path


@contextlib.contextmanager
def filesystem(kind, folder, size=0, options=""):
    """A new filesystem, mounted at `folder`. Its image is `folder` + ".img", and stays."""
    with mounted(kind, make_image(kind, f"{folder}.img", size), folder, options) as path:
        yield path
