"""What happens to media between commands. Some of it passes, and `let_pass` undoes that."""

import os
import shutil
import zlib
from pathlib import Path

import numpy as np

PACKED = b"packed by another tool\n"


def harm(path, folder, foreign, rng):
    """One of the things that happen to a file."""
    data = bytearray(path.read_bytes())
    other, alien = rng.choice(files_in(folder)), rng.choice(files_in(foreign))
    at, size = 512 * int(rng.integers(len(data) // 512 + 1)), 512 * int(rng.integers(1, 90))
    twin = foreign / path.relative_to(folder)
    match rng.integers(16):
        case 0:
            return path.unlink()
        case 1:
            return path.replace(path.with_name(f"{path.stem} (1){path.suffix}"))
        case 2:
            return path.replace(path.with_name(f"FILE{rng.integers(10**4):04}.CHK"))
        case 3:
            path.with_name(f"{path.name}.part").write_bytes(data[:at])
            if rng.integers(2):
                return path.unlink()
            data[:at] = bytes(at)
        case 4:
            path.with_name(path.name.upper()).write_bytes(data)
            del data[at * rng.integers(2) :]
        case 5 | 6:
            mine, data = data, other.read_bytes()
            other.write_bytes(mine)
        case 7:
            theirs = bytearray(other.read_bytes())
            data[at : at + size], theirs[at : at + size] = theirs[at : at + size], data[at : at + size]
            other.write_bytes(theirs)
        case 8:
            data = (twin if twin.exists() else alien).read_bytes()
        case 9:
            data[at : at + size] = alien.read_bytes()[at : at + size]
        case 10:
            data += (other, alien)[rng.integers(2)].read_bytes()
        case 11:
            data[at : at + int(rng.integers(3000))] = rng.bytes(int(rng.integers(3000)))
        case 12:
            del data[at + size % 500 :]
        case 13:
            noise = np.packbits(rng.random(8 * len(data)) < 0.01)
            data = (np.frombuffer(data, np.uint8) ^ noise).tobytes()
        case _:
            size = len(data[at : at + 2 * size])
            data[at : at + size] = rng.bytes(size) if rng.integers(2) else bytes(size)
    path.write_bytes(data)


def files_in(folder):
    return sorted(path for path in Path(folder).rglob("*") if path.is_file())


def pack(path, *, in_place):
    """As a compressor does, or a cloud drive that leaves a stub under the file's name."""
    data = PACKED + zlib.compress(path.read_bytes(), 1)
    path.unlink()
    (path if in_place else path.with_name(f"{path.name}.z")).write_bytes(data)


def link_away(path, disk):
    """Move a file to another disk, leave a link, and unplug that disk."""
    Path(f"{disk}.unplugged").mkdir(exist_ok=True)
    name = str(len(os.listdir(f"{disk}.unplugged")))
    path.rename(f"{disk}.unplugged/{name}")
    path.symlink_to(os.path.relpath(f"{disk}/{name}", path.parent))


def unplug(place):
    """Its mount point stays. What is written there later is a place of its own once the disk is back."""
    place.rename(f"{place}.away")
    place.mkdir()


def let_pass(shelf, disk):
    """Plug all disks in, and unpack all files whose names are free."""
    for away in Path(shelf).glob("*.away"):
        place = away.with_suffix("")
        if place.exists() and any(place.iterdir()):
            place.rename(f"{place}{len(os.listdir(shelf))}")
        shutil.rmtree(place, ignore_errors=True)
        away.rename(place)
    for link in [path for path in Path(shelf).rglob("*") if path.is_symlink()]:
        stored = Path(f"{disk}.unplugged", Path(os.readlink(link)).name)
        link.unlink()
        shutil.copyfile(stored, link)
    for path in files_in(shelf):
        own = path.with_suffix("") if path.suffix == ".z" else path
        if (data := path.read_bytes()).startswith(PACKED) and (own == path or not own.exists()):
            try:
                data = zlib.decompress(data[len(PACKED) :])
            except zlib.error:
                continue
            path.unlink()
            own.write_bytes(data)
