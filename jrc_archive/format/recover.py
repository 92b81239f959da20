"""Reads an undamaged, unencrypted medium of jrc-archive, format version 1, with nothing but Python 3.

    python3 recover.py [FOLDER...] > archive.tar.zst
    zstd -d < archive.tar.zst | tar -x

It looks in its own folder, in the volume folders around it, and in any folders that you name. It corrects
nothing: at the first byte that is wrong it stops with an error. For damaged media use `jrc restore`.

A medium has one file for each packet number. A frame is 4,032 bytes: a check word, which this script skips,
and 4,024 bytes of the payload. Each packet file has a 512-byte sector for each frame: 8 bytes that identify
it, then one bit for each byte of the frame. The first 8 packets of a medium together give the frame back.
The payload is a row of records, each with a SHA-256 and a zstd frame. All numbers are little-endian.
"""

from __future__ import annotations

import hashlib
import math
import re
import struct
import sys
from collections.abc import Iterator
from pathlib import Path

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15
BODY, GROUP = 4024, 6144
SPREAD = [bytes(byte >> bit & 1 for bit in range(8)) for byte in range(256)]


def draw(key: int, *numbers: int) -> int:
    """The source of all pseudorandom choices."""
    for number in numbers:
        key = (key + number * GOLDEN) & MASK
        key = (key ^ key >> 30) * 0xBF58476D1CE4E5B9 & MASK
        key = (key ^ key >> 27) * 0x94D049BB133111EB & MASK
        key ^= key >> 31
    return key


def ceil(a: int, b: int) -> int:
    return -(-a // b)


class Archive:
    def __init__(self, header: bytes) -> None:
        if header[:8] != b"JRC-ARCH" or hashlib.sha256(header[:224]).digest() != header[224:256]:
            sys.exit("The header file is damaged. Use `jrc restore`.")
        version, self.packets, self.phases, self.percent = struct.unpack_from("<HBBB", header, 16)
        self.volume_frames, self.key = struct.unpack_from("<IQ", header, 28)
        self.width = 8 // self.phases  # bits in a symbol
        self.size, catalog_size = struct.unpack_from("<QQ", header, 184)
        catalog = ceil(catalog_size, BODY)  # the file list follows the payload, with parity of its own
        self.frames = ceil(self.size, BODY) + 2 * catalog + 24 * ceil(catalog, 1024)
        self.f = [0]
        for row in struct.unpack_from("<8Q", header, 48)[: self.width]:
            self.f += [word ^ row for word in self.f]
        if version != 1:
            sys.exit(f"This script reads format version 1, and the archive has version {version}.")
        if any(header[112:176]) or self.packets < 8:
            sys.exit("This archive is encrypted, or spread over several media. Use `jrc restore`.")

    def decode(self, medium: int, state: int, packets: list[bytes]) -> bytes:
        """The encoder XORs f[symbol] into the state, emits the state's bits, and rotates it right."""
        bits = [medium + 64 // self.width * j for j in range(self.width)]
        mask = sum(1 << bit for bit in bits)
        symbol_for = {word & mask: symbol for symbol, word in enumerate(self.f)}
        placed = [sum((value >> j & 1) << bit for j, bit in enumerate(bits)) for value in range(len(self.f))]
        readings = sum(
            int.from_bytes(b"".join([SPREAD[byte] for byte in packet]), "little") << i
            for i, packet in enumerate(packets)
        )
        frame, shifts, top = bytearray(), range(0, 8, self.width), len(self.f) - 1
        for reading in readings.to_bytes(4032, "little"):
            byte = 0
            for shift in shifts:
                symbol = symbol_for[state & mask ^ placed[reading >> shift & top]]
                state ^= self.f[symbol]
                state = state >> 1 | (state & 1) << 63
                byte |= symbol << shift
            frame.append(byte)
        return bytes(frame)

    def volume(self, number: int, medium: int, paths: list[Path]) -> Iterator[bytes]:
        """The bodies of a volume's data frames, from the first 8 packet files of a medium."""
        left, first_slot = min(self.volume_frames, self.frames - (number - 1) * self.volume_frames), 0
        while left:
            data = GROUP if left >= 2 * GROUP else left
            listed = data + ceil(self.percent * max(data, math.isqrt(data * GROUP)), 100)
            frames = listed + 2 * ceil(listed, 502) + 16
            windows = ceil(frames, 510)
            slots = frames + max(24, 2 * windows)
            counts = (data, listed - data, frames - listed, slots - frames)
            key = draw(self.key, number, 1, first_slot)
            groups = []  # the group's part of each file, with the file's cyclic shift undone
            for packet, path in enumerate(paths, medium * self.packets):
                with path.open("rb") as file:
                    file.seek(512 * first_slot)
                    sectors = file.read(512 * slots)
                shift = 512 * ((((key + packet * GOLDEN) & MASK) >> 32) * slots >> 32)
                groups.append(sectors[shift:] + sectors[:shift])
            for window in range(windows):
                start, stop = (sum(count * w // windows for count in counts) for w in (window, window + 1))
                orders = [
                    shuffle(draw(key, 4, start, medium * self.packets + i), stop - start) for i in range(8)
                ]
                for place, frame in enumerate(
                    range(data * window // windows, data * (window + 1) // windows)
                ):
                    offsets = [512 * (start + order[place]) for order in orders]
                    packets = [groups[i][at + 8 : at + 512] for i, at in enumerate(offsets)]
                    yield self.decode(medium, draw(key, 1, frame), packets)[8:]
            left, first_slot = left - data, first_slot + slots

    def bodies(self, files: dict[str, Path]) -> Iterator[bytes]:
        for volume in range(1, ceil(self.frames, self.volume_frames) + 1):
            for medium in range(64):
                names = [f"{volume:04}p{medium * self.packets + i:03}.jrc" for i in range(8)]
                if all(name in files for name in names):
                    yield from self.volume(volume, medium, [files[name] for name in names])
                    break
            else:
                sys.exit(f"Volume {volume} is missing or incomplete. Name its folder, or use `jrc restore`.")


def shuffle(key: int, count: int) -> list[int]:
    order = list(range(count))
    for i in range(count):
        other = (draw(key, i) >> 32) * (i + 1) >> 32
        order[i], order[other] = order[other], i
    return order


def find_files() -> dict[str, Path]:
    here = Path(__file__).resolve().parent
    folders = [here, *map(Path, sys.argv[1:])]
    if re.fullmatch(r"vol\d{4}", here.name.lower()):
        folders.append(here.parent)
    folders += [sub for folder in folders for sub in folder.glob("[vV][oO][lL][0-9][0-9][0-9][0-9]")]
    return {path.name.lower().split(";")[0]: path for folder in folders[::-1] for path in folder.iterdir()}


def main() -> None:
    if sys.stdout.isatty():
        sys.exit("Send the output to a file: python3 recover.py > archive.tar.zst")
    files = find_files()
    headers = sorted(name for name in files if re.fullmatch(r"\d{4}m\d{3}\.jrc", name))
    if not headers:
        sys.exit("There is no header file, such as 0001m001.jrc, here. Name the archive's folder.")
    archive = Archive(files[headers[0]].read_bytes())
    bodies, held, left = archive.bodies(files), bytearray(), archive.size

    def take(count: int) -> bytes:
        while len(held) < count and (body := next(bodies, None)):
            held.extend(body)
        part = bytes(held[:count])
        del held[:count]
        return part

    while left > 0:
        record = take(76)
        stored = take(min(int.from_bytes(record[12:16], "little"), left, 1 << 28))
        if hashlib.sha256(record[:40] + stored).digest() != record[40:72]:
            sys.exit("The medium is damaged, so the output is incomplete. Use `jrc restore`.")
        sys.stdout.buffer.write(stored)
        left -= len(record) + len(stored)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    try:
        main()
    except OSError as error:
        sys.exit(f"Stopped, so the output is incomplete: {error}")
