"""Reads media of jrc-archive, format version 1, and corrects damage. It needs only Python 3.8 or later.

    python3 recover.py [FOLDER...] > archive.tar.zst      (on Windows in cmd.exe, not in PowerShell)
    zstd -d < archive.tar.zst | tar -x

It looks in its own folder, in the volume folders around it, and in those that you name. Name every disc and
medium that you have, even damaged ones. An encrypted archive needs the package `cryptography`, and its
passphrase from JRC_PASSPHRASE or a prompt. The exit code is 0 only if the output is complete.

The format, from the inside out. All numbers are little-endian, and a word has 64 bits.

  chunk   About 1 MiB of a tar stream, as a zstd frame with a SHA-256. The chunks in a row are the payload.
  frame   A check word and a body of 4,024 bytes. The bodies of the data frames are the payload.
  group   Some thousand data frames, with parity frames that can stand in for lost ones.
  packet  One bit for each byte of a frame, and a checksum, in a sector of 512 bytes. A medium has up to 32
          packets of each frame. Nearly any 8, from whichever media, give the frame back.
  volume  A row of groups. The file 0002p013.jrc holds packet 13 of all frames of volume 2.

A packet with any wrong bit counts as lost here. `jrc restore` can use those too, and survives more.
"""

from __future__ import annotations

import getpass
import hashlib
import hmac
import math
import os
import re
import struct
import sys
import unicodedata
import zlib
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path

WORD, HALF, GOLDEN = 2**64 - 1, 2**32 - 1, 0x9E3779B97F4A7C15
SECTOR, FRAME, BODY, GROUP = 512, 4032, 4024, 6144
AHEAD = 32  # a byte is sought in this many bits of each packet at most


# Arithmetic


def ceil(a: int, b: int) -> int:
    return -(-a // b)


def integer(data: bytes) -> int:
    return int.from_bytes(data, "little")


def mix(z: int, mask: int = WORD) -> int:
    """SplitMix64's scrambling of a word, or of each word that `mask` covers."""
    z = ((z ^ z >> 30) & mask) * 0xBF58476D1CE4E5B9 & mask
    z = ((z ^ z >> 27) & mask) * 0x94D049BB133111EB & mask
    return (z ^ z >> 31) & mask


def draw(key: int, *numbers: int) -> int:
    """The source of all pseudorandom choices."""
    for number in numbers:
        key = mix(key + number * GOLDEN & WORD)
    return key


def digests(keys: list[int], blocks: list[bytes]) -> Sequence[int]:
    """Each block's sum of draw(word ^ key, i) over its words, with i from 1.

    For speed, all blocks are done at once, each in its own 128 bits of one long integer.
    """
    count, words = len(blocks), array("Q", b"".join(blocks))
    ones, spaced = integer((b"\1" + bytes(15)) * count), array("Q", bytes(16 * count))
    all_keys = integer(b"".join(key.to_bytes(16, "little") for key in keys))
    mask, golden, step, total = ones * WORD, ones * GOLDEN, 0, 0
    length = len(words) // max(count, 1)
    for i in range(length):
        spaced[::2] = words[i::length]
        step += golden
        total += mix((integer(spaced.tobytes()) ^ all_keys) + step & mask, mask)
    return struct.unpack(f"<{2 * count}Q", total.to_bytes(16 * count, "little"))[::2]


def transpose(rows: list[bytes]) -> list[bytes]:
    """Bit j of row i becomes bit i of row j. It mirrors all squares of 8 by 8 bits at once."""
    width = len(rows[0])
    size = width * ceil(len(rows), 8)
    eight = [integer(b"".join(rows[i::8])) for i in range(8)]
    for step, pattern in (1, b"\x55"), (2, b"\x33"), (4, b"\x0f"):
        mask = integer(pattern * size)
        for i in (i for i in range(8) if not i & step):
            differing = (eight[i] >> step ^ eight[i + step]) & mask
            eight[i] ^= differing << step
            eight[i + step] ^= differing
    parts = [part.to_bytes(size, "little") for part in eight]
    return [part[column::width] for column in range(width) for part in parts]


def solve(equations: Iterable[int], width: int, count: int) -> list[int]:
    """The first `count` unknowns by Gaussian elimination, or [] if the equations do not fix them all.

    An equation says that the XOR of some unknowns is its low `width` bits. Bit width + i stands for unknown i.
    """
    pivots: dict[int, int] = {}  # by their highest unknown
    lacking = set(range(count))
    for equation in equations:
        while (top := equation.bit_length() - 1 - width) in pivots:
            equation ^= pivots[top]
        if top >= 0:
            pivots[top] = equation
            lacking.discard(top)
        if not lacking:
            break
    else:
        return []
    for top in range(count):
        for lower in range(top):
            if pivots[top] >> width + lower & 1:
                pivots[top] ^= pivots[lower]
    return [pivots[i] ^ 1 << width + i for i in range(count)]


# From packets to frames


class Code:
    """The encoder cuts a frame into symbols of 8 / phases bits, lowest first, and has a state of one word.

    For each symbol it XORs into the state the rows that the symbol's bits select, gives one bit of the state
    to each packet of this phase, and rotates the state right by one. So a packet's bits are linear equations.
    """

    def __init__(self, packets: int, phases: int, rows: Sequence[int]) -> None:
        self.packets, self.phases, self.rows = packets, phases, rows[: 8 // phases]
        self.equation = lru_cache(None)(self._equation)
        self.recipe = lru_cache(40_000)(self._recipe)

    def tap(self, packet: int) -> tuple[int, int]:
        """The phase in which a packet gets a bit of the state, and which bit."""
        (medium, i), phases = divmod(packet, self.packets), self.phases
        media = 64 // ceil(self.packets, phases)
        if self.packets < 8:
            offset = medium * (25, 13, 8, 7, 5, 3, 4)[self.packets - 1] % media
            return 0, offset + 64 * i // self.packets
        if i < 8:
            return i // len(self.rows), medium + 8 * phases * (i % len(self.rows))
        spare = [bit for bit in range(64) if bit % (8 * phases) >= media][medium::media]
        return (i - 8) % phases, spare[(i - 8) // phases]

    def sources(self, step: int, bit: int) -> int:
        """Which bits of the symbols 0 to `step` are XORed into that bit of the state, before it rotates."""
        rows = [row >> (bit + step - symbol) % 64 & 1 for symbol in range(step + 1) for row in self.rows]
        return sum(selected << i for i, selected in enumerate(rows))

    def _equation(self, packet: int, ahead: int) -> int:
        """Which bits of the next bytes are in the bit that a packet has `ahead` bytes from here."""
        phase, bit = self.tap(packet)
        return self.sources(phase + self.phases * ahead, bit)

    def _recipe(self, packets: tuple[int, ...]) -> list[int]:
        """For each bit of the next byte, the packets' bits whose XOR gives it; [] if there is no way.

        Bit ahead * len(packets) + i of an answer stands for packet i, `ahead` bytes from here.
        """
        count = AHEAD * len(packets) if len(packets) >= 8 else 0
        places = (divmod(at, len(packets)) for at in range(count))
        equations = (
            self.equation(packets[i], ahead) << count | 1 << at for at, (ahead, i) in enumerate(places)
        )
        return solve(equations, count, 8)

    def reach(self, packets: Iterable[int]) -> int:
        """How many bits of each of these packets it takes to tell a byte: 1 at best, 0 if none do."""
        packets = tuple(packets)
        recipe = self.recipe(packets)
        return ceil(max(recipe).bit_length(), len(packets)) if recipe else 0

    def terms(self, frames: list[dict[int, bytes]]) -> dict[tuple[int, int], list[int]]:
        """The recipes of many frames: by (ahead, packet), for each bit of a byte, the frames that use it."""
        alike: dict[tuple[int, ...], int] = defaultdict(int)
        for number, frame in enumerate(frames):
            alike[tuple(frame)] |= 1 << number
        terms: dict[tuple[int, int], list[int]] = defaultdict(lambda: [0] * 8)
        for packets, users in alike.items():
            for bit, used in enumerate(self.recipe(packets)):
                while used:
                    at = used.bit_length() - 1
                    terms[at // len(packets), packets[at % len(packets)]][bit] |= users
                    used ^= 1 << at
        return terms

    def decode(self, frames: list[dict[int, bytes]], initial: list[bytes], final: list[bytes]) -> list[bytes]:
        """Frames from their packets, and from the encoder's states before and after them.

        For speed, they are decoded side by side: where one frame would need a bit, there is an integer with
        that bit of every frame.
        """
        state, after = ([*map(integer, transpose(states))] for states in (initial, final))
        terms, bits, plan = self.terms(frames), {}, []
        for (ahead, packet), users in sorted(terms.items(), reverse=True):  # the shortest integers first
            place = sum(self.tap(packet))
            if packet not in bits:
                bits[packet] = [*map(integer, transpose([frame.get(packet, bytes(504)) for frame in frames]))]
                # Had the encoder gone on with zeros, it would have given out the bits of its final state.
                bits[packet] += [after[(place + self.phases * i) % 64] for i in range(AHEAD)]
            uses = [(bit, some) for bit, some in enumerate(users) if some]
            plan.append((bits[packet], ahead, (place + self.phases * ahead) % 64, uses))
        changes, decoded = [self.sources(self.phases - 1, bit + 1) for bit in range(64)], []
        for at in range(FRAME):
            byte = [0] * 8
            for given, ahead, place, uses in plan:
                seen = given[at + ahead] ^ state[place]  # what is left comes from this byte and later ones
                for bit, some in uses:
                    byte[bit] ^= seen & some
            decoded += [bit.to_bytes(ceil(len(frames), 8), "little") for bit in byte]
            low, high = [0], [0]  # the XORs of all subsets of each half of the byte
            for i in range(4):
                low += [subset ^ byte[i] for subset in low]
                high += [subset ^ byte[i + 4] for subset in high]
            rotated = state[self.phases :] + state[: self.phases]
            state = [bit ^ low[change & 15] ^ high[change >> 4] for bit, change in zip(rotated, changes)]
        return transpose(decoded)[: len(frames)]


# From files to the payload


class Archive:
    """The fields of a header. Only a closing one, which is written last, has the archive's size."""

    def __init__(self, header: bytes) -> None:
        version, packets, phases, self.percent, flags = struct.unpack_from("<H4B", header, 16)
        self.volume_frames, self.id = struct.unpack_from("<I16s", header, 28)
        self.key, self.key_record = integer(self.id[:8]), header[112:176]
        payload, catalog = (ceil(size, BODY) for size in struct.unpack_from("<QQ", header, 184))
        if version != 1:
            sys.exit(f"The archive has format version {version}. Use the script that came with it.")
        if not (1 <= packets <= 32 and phases in (1, 2, 4) and self.percent <= 100 and self.volume_frames):
            sys.exit("The archive's header breaks the limits of the format. Try another medium.")
        self.code = Code(packets, phases, struct.unpack_from("<8Q", header, 48))
        # The data frames. The payload is followed by a list of files with its own parity, not needed here.
        self.frames = payload + 2 * catalog + 24 * ceil(catalog, 1024) if flags & 1 else None

    def bodies(self, files: dict[int, list[tuple[int, Path]]]) -> Iterator[bytes]:
        """The bodies of the data frames in order, without those that are lost."""
        frames = self.frames or self.volume_frames * max(
            files, default=1
        )  # all volumes but the last are full
        for volume in range(1, min(ceil(frames, self.volume_frames), 9999) + 1):
            if volume not in files:
                warn(f"Volume {volume} is missing. If you have it, name its folder.")
                continue
            left, slot = min(self.volume_frames, frames - (volume - 1) * self.volume_frames), 0
            while left:
                group = Group(self, volume, slot, GROUP if left >= 2 * GROUP else left)
                for packet, path in files[volume]:
                    group.collect(packet, path)
                yield from group.bodies()
                left, slot = left - len(group.data), slot + group.slots


class Group:
    """Its frames are numbered: data, parity, manifest, the manifest's parity, and then copies of the header.

    Each takes one sector, or slot, of every packet file. The manifest lists the final states of the first two.
    """

    def __init__(self, archive: Archive, volume: int, first_slot: int, data: int) -> None:
        listed = data + ceil(archive.percent * max(data, math.isqrt(data * GROUP)), 100)
        shards = ceil(listed, 502)
        frames = listed + 2 * shards + 16
        self.data, self.parity = range(data), range(data, listed)
        self.manifest, self.manifest_parity = range(listed, listed + shards), range(listed + shards, frames)
        self.windows = ceil(frames, 510)
        self.first_slot, self.slots = first_slot, frames + max(24, 2 * self.windows)
        self.kinds = self.data, self.parity, range(listed, frames), range(frames, self.slots)
        self.code, self.volume_key = archive.code, draw(archive.key, volume)
        self.key = draw(self.volume_key, 1, first_slot)
        self.packets: dict[int, dict[int, bytes]] = defaultdict(dict)  # by frame and packet number
        self.wanted = set(range(frames))  # those that more packets would help

    def places(self, packet: int) -> Iterator[tuple[int, int]]:
        """Each frame with its slot in the group. Every file has its own order, so that damage is spread."""
        shift, start, count = ((self.key + packet * GOLDEN & WORD) >> 32) * self.slots >> 32, 0, self.windows
        for window in range(count):
            shares = (
                kind[len(kind) * window // count : len(kind) * (window + 1) // count] for kind in self.kinds
            )
            members = [frame for share in shares for frame in share]
            order, key = list(range(len(members))), draw(self.key, 4, start, packet)
            for i in range(len(order)):
                j = (draw(key, i) >> 32) * (i + 1) >> 32
                order[i], order[j] = order[j], order[i]
            yield from zip(members, [(start + at + shift) % self.slots for at in order])
            start += len(members)

    def sync_word(self, packet: int, slot: int) -> int:
        """What a sector starts with. It tells the sector's archive, file and place."""
        z = (packet << 22 | self.first_slot + slot) ^ self.volume_key & HALF
        z = (z ^ z >> 16) * 0x85EBCA6B & HALF
        z = (z ^ z >> 13) * 0xC2B2AE35 & HALF
        return z ^ z >> 16 ^ self.volume_key >> 32

    def collect(self, packet: int, path: Path) -> None:
        """Keep a file's intact packets. A sector is a sync word, a checksum, and the packet's 504 bytes."""
        data = read(path, SECTOR * self.first_slot, SECTOR * self.slots) if self.wanted else b""
        claims, keys, blocks = [], [], []
        for frame, slot in self.places(packet) if data else ():
            if frame in self.wanted and SECTOR * (slot + 1) <= len(data):
                sync, checksum, bits = struct.unpack_from("<II504s", data, SECTOR * slot)
                if sync == self.sync_word(packet, slot):
                    claims.append((frame, checksum))
                    keys.append(self.volume_key + sync & WORD)
                    blocks.append(bits)
        for (frame, checksum), bits, digest in zip(claims, blocks, digests(keys, blocks)):
            if checksum == digest >> 32:
                self.packets[frame][packet] = bits
                if self.code.reach(self.packets[frame]) == 1:
                    self.wanted.remove(frame)

    def decode(self, numbers: range, final: dict[int, bytes], size: int) -> dict[int, bytes]:
        """The first `size` bytes of the bodies of those frames that decode, and whose check word is right."""
        reach = {frame: self.code.reach(self.packets.get(frame, ())) for frame in numbers}
        todo = sorted(filter(reach.__getitem__, numbers), key=reach.__getitem__, reverse=True)
        files = {packet for frame in todo for packet in self.packets[frame]}
        bodies, most = {}, 2**17 // (len(files) + 8)  # this bounds the memory
        for start in range(0, len(todo), most):
            batch = todo[start : start + most]
            keys = [draw(self.key, 1, frame) for frame in batch]
            initial = [key.to_bytes(8, "little") for key in keys]
            # The manifest's own frames end in the state in which they began: their last word sees to that.
            ends = [final.get(frame, state) for frame, state in zip(batch, initial)]
            frames = self.code.decode([self.packets.pop(frame) for frame in batch], initial, ends)
            blocks = [frame[8 : 8 + size] for frame in frames]
            for frame, whole, body, digest in zip(batch, frames, blocks, digests(keys, blocks)):
                if digest == integer(whole[:8]):
                    bodies[frame] = body
        return bodies

    def restore(
        self, own: range, parity: range, key: int, final: dict[int, bytes], size: int
    ) -> dict[int, bytes]:
        """Decode frames, and solve for those that fail. Each was XORed into 11 random frames of the parity."""
        bodies = self.decode(own, final, size)
        lost = [frame for frame in own if frame not in bodies]
        if not 0 < len(lost) <= len(parity):
            return bodies
        sums = {frame: integer(body) for frame, body in self.decode(parity, final, size).items()}
        unknowns = (1 << 8 * size + i for i in range(len(lost)))
        for i, frame in enumerate(own):
            term = integer(bodies[frame]) if frame in bodies else next(unknowns)
            for j in range(11):
                if (target := parity[draw(key, 11 * i + j) % len(parity)]) in sums:
                    sums[target] ^= term
        for frame, body in zip(lost, solve(sums.values(), 8 * size, len(lost))):
            bodies[frame] = body.to_bytes(size, "little")
        return bodies

    def bodies(self) -> list[bytes]:
        """The bodies of the data frames that can be had, in order."""
        final = {}
        if self.wanted and self.packets:  # a recipe that looks ahead needs the final state for the last bytes
            shards = self.restore(self.manifest, self.manifest_parity, draw(self.key, 3), {}, 8 * 502)
            for frame, shard in shards.items():
                listed = range(self.parity.stop)[502 * (frame - self.manifest.start) :][:502]
                final.update({number: shard[8 * i : 8 * i + 8] for i, number in enumerate(listed)})
        bodies = self.restore(self.data, self.parity, draw(self.key, 2), final, BODY)
        return [bodies[frame] for frame in sorted(bodies)]


def chunks(archive: Archive, bodies: Iterator[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """The intact chunks. Each has 40 bytes of fields, a SHA-256, a CRC of all that, and its stored bytes.

    The fields begin with a marker, by which the next chunk is found after a gap.
    """
    marker, held = hashlib.sha256(b"jrc chunk marker" + archive.id).digest()[:8], bytearray()

    def fill(size: int) -> bool:
        while len(held) < size and (body := next(bodies, None)):
            held.extend(body)
        return len(held) >= size

    while fill(76):
        size = integer(bytes(held[12:16]))
        if (
            held.startswith(marker)
            and zlib.crc32(held[:72]) == integer(bytes(held[72:76]))
            and size < 9 << 20
        ):
            fill(76 + size)
            fields, stored = bytes(held[:40]), bytes(held[76 : 76 + size])
            if hashlib.sha256(fields + stored).digest() == held[40:72]:
                yield fields, stored
                del held[: 76 + size]
                continue
        found = held.find(marker, 1)
        del held[: found if found > 0 else -7]  # the last bytes may be the start of a marker


def decrypter(archive: Archive) -> Callable[[bytes, bytes], bytes]:
    """A function from a chunk's fields and stored bytes to its zstd frame, or to nothing if it is forged."""
    if not any(archive.key_record):
        return lambda fields, stored: stored
    try:
        from cryptography.exceptions import InvalidTag
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM
        from cryptography.hazmat.primitives.kdf.scrypt import Scrypt
    except ImportError:
        sys.exit("The archive is encrypted. Install the Python package `cryptography`, and run this again.")
    method, log_n, r, p, salt, verifier = struct.unpack_from("<4B24s32s", archive.key_record)
    if not (method == 1 and 0 < log_n < 16 * r and 0 < p <= 8 and 128 * r << log_n <= 256 << 20):
        sys.exit("The archive's key record breaks the limits of the format. Try another medium.")
    passphrase = unicodedata.normalize(
        "NFC", os.environ.get("JRC_PASSPHRASE") or getpass.getpass("Passphrase: ")
    )
    secret = Scrypt(salt, 64, 1 << log_n, r, p).derive(passphrase.encode("utf-8", "surrogateescape"))
    if secret[32:] != verifier:
        sys.exit("The passphrase is wrong for this archive. Check its spelling, and run this again.")
    cipher = AESGCM(hmac.digest(secret[:32], b"jrc chunk key" + archive.id, "sha256"))

    def decrypt(fields: bytes, stored: bytes) -> bytes:
        try:  # the nonce is the chunk's kind and its index
            return cipher.decrypt(fields[8:9] + bytes(3) + fields[24:32], stored, archive.id + fields)
        except InvalidTag:
            return b""

    return decrypt


# Files


def warn(message: str) -> None:
    print(message, file=sys.stderr)


def read(path: Path, start: int, size: int) -> bytes:
    """Part of a file, or less where it ends. After an error it goes on in small blocks, with zeros for bad ones."""
    data, block, trouble = bytearray(), 1 << 30, None
    try:
        with open(path, "rb", buffering=0) as file:
            stop = min(start + size, os.path.getsize(path))
            while (at := start + len(data)) < stop:
                count = min(stop - at, block - at % block)
                try:
                    file.seek(at)
                    data += file.read(count) or bytes(count)
                except OSError as error:
                    data += bytes(count if trouble else 0)
                    block, trouble = 4096, error
    except OSError as error:
        trouble = error
    if trouble:
        warn(f"Cannot read all of {path}: {trouble.strerror}. Going on with the rest.")
    return bytes(data)


def listing(folder: Path, pattern: str) -> list[Path]:
    """What has such a name, in any letter case, and with or without the ;1 of a CD."""
    try:
        return sorted(path for path in folder.iterdir() if re.fullmatch(f"(?ai){pattern}(;1)?", path.name))
    except OSError as error:
        warn(f"Cannot list {folder}: {error.strerror}. Going on without it.")
        return []


def files_in(folder: Path) -> list[Path]:
    """The header files and packet files in a folder and in its volume folders, even unfinished ones."""
    folders = [folder, *listing(folder, r"vol\d{4}")]
    name = r"\d{4}[mp]\d{3}\.jrc((\.\d+)?\.jrc-draft)?"
    return [path for each in folders for path in listing(each, name) if os.path.isfile(path)]


def last_header(path: Path) -> bytes:
    """The last intact header in a file. Every group has copies, but only the archive's last has closing ones."""
    for start in reversed(range(0, os.path.getsize(path), 1 << 19)):
        for header in reversed(re.findall(rb"(?s)JRC-ARCH.{248}", read(path, start, 1 << 19))):
            if hashlib.sha256(header[:224]).digest() == header[224:]:
                return bytes(header)
    return b""


def find_archive(named: list[Path]) -> tuple[Archive, dict[int, list[tuple[int, Path]]]]:
    """The archive that most files in the first folder with any belong to, and its packet files by volume."""
    here = Path(__file__).resolve().parent
    own = here.parent if re.fullmatch(r"(?i)vol\d{4}(;1)?", here.name) else here
    places = [files_in(folder) for folder in dict.fromkeys([here, own, *named])]
    headers = {path: last_header(path) for path in dict.fromkeys(path for paths in places for path in paths)}
    votes = (Counter(headers[path][32:48] for path in paths if headers[path]) for paths in places)
    winner = next((vote.most_common(1)[0][0] for vote in votes if vote), None)
    if not winner:
        sys.exit("No file of an archive, such as 0001p000.jrc, has an intact header here. Name its folder.")
    files = defaultdict(list)
    for path, header in headers.items():
        if header and header[32:48] != winner:
            warn(f"Ignoring {path}, which belongs to another archive.")
        elif path.name[4] in "pP":
            files[int(path.name[:4])].append((int(path.name[5:8]), path))
    ours = [header for header in headers.values() if header[32:48] == winner]
    return Archive(max(ours, key=lambda header: header[21] & 1)), files


def main() -> None:
    for name in sys.argv[1:]:
        if not os.path.isdir(name):
            sys.exit(f"{name} is not a folder. Usage: python3 recover.py [FOLDER...] > archive.tar.zst")
    if sys.stdout.isatty():
        sys.exit("Send the output to a file: python3 recover.py > archive.tar.zst")
    archive, files = find_archive([Path(name).resolve() for name in sys.argv[1:]])
    decrypt = decrypter(archive)
    runs: list[list[int]] = []  # of chunks without a gap: start and end in the output, and tar bytes to skip
    written, expected, gaps, ended, adrift = 0, 0, 0, False, True
    with open(sys.stdout.fileno(), "wb", closefd=False) as output:
        for fields, stored in chunks(archive, archive.bodies(files)):
            # `offset` and `size` are in the tar stream. `first` is where in the chunk a file's header begins.
            kind, flags, size, first, offset = struct.unpack_from("<BB6xII8xQ", fields, 8)
            if kind != 1 or offset < expected or not (frame := decrypt(fields, stored)):
                continue
            if offset > expected:
                warn(f"Bytes {expected:,} to {offset - 1:,} of the tar stream are missing.")
                gaps, adrift = gaps + 1, True
            if adrift and first != HALF:
                runs.append([written, written, first])
                adrift = False
            written, expected = written + output.write(frame), offset + size
            if not adrift:
                runs[-1][1] = written
            if ended := bool(flags & 1):
                break
    if not ended:
        warn(f"The tar stream is missing from byte {expected:,} to its end.")
    if gaps or not ended:
        explain(runs)


def explain(runs: list[list[int]]) -> None:
    if runs:
        warn("Do not unpack the output in one go: tar would fill a file at a gap with the bytes of others.")
        warn(
            "Unpack it piece by piece. Where tar reports an unexpected EOF, the last file named is cut short."
        )
    for start, stop, skip in runs:
        warn(
            f"  tail -c +{start + 1} archive.tar.zst | head -c {stop - start} | zstd -d | tail -c +{skip + 1} | tar -xvf -"
        )
    sys.exit("The output is incomplete. Name more discs or media, or use `jrc restore`, which corrects more.")


if __name__ == "__main__":
    try:
        main()
    except EOFError:
        sys.exit("The archive is encrypted. Type its passphrase at the prompt, or set JRC_PASSPHRASE.")
    except (OSError, KeyboardInterrupt) as error:
        sys.exit(f"Stopped, so the output is incomplete: {str(error) or 'interrupted'}")
