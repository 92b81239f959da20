"""Reads media of jrc-archive, format version 1, and corrects damage. It needs only Python 3.8 or later.

    python3 recover.py [FOLDER...] > archive.tar.zst      (on Windows in cmd.exe, not in PowerShell)
    zstd -d < archive.tar.zst | tar -x

It looks in its own folder, in the volume folders around it, and in those that you name. Name every disc and
medium that you have, even damaged ones. An encrypted archive needs the package `cryptography`, and its
passphrase from JRC_PASSPHRASE or a prompt. The exit code is 0 only if the output is complete.

The format, from the inside out. All numbers are little-endian, and a word has 64 bits.
  chunk   About 1 MiB of a tar stream, as a zstd frame with a SHA-256. The chunks in a row are the payload.
  frame   A check word and a body of 4,024 bytes. The bodies of the data frames in a row hold the payload.
  group   Some thousand data frames, with parity frames that can stand in for lost ones.
  packet  One bit for each byte of a frame. Nearly any 8 packets, from whichever media, give the frame back.
          One with a wrong bit counts as lost here; `jrc restore` uses those too, and survives more.
  volume  A row of groups. The file 0002p013.jrc holds packet 13 of each frame of volume 2, one to a sector.
"""

import getpass
import hashlib
import hmac
import math
import os
import re
import struct
import sys
import unicodedata
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import BinaryIO

WORD, HALF = 2**64 - 1, 2**32 - 1
GOLDEN, MIX1, MIX2 = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
UNMIX1, UNMIX2 = pow(MIX1, -1, 2**64), pow(MIX2, -1, 2**64)
SECTOR, PACKET, FRAME, BODY, GROUP = 512, 504, 4032, 4024, 6144
NAME = r"(?ai)\d{4}[mp]\d{3}\.jrc((\.\d+)?\.jrc-draft)?(;1)?"  # a draft is a file that was never finished


def ceil(a: int, b: int) -> int:
    return -(-a // b)


def integer(data: bytes) -> int:
    return int.from_bytes(data, "little")


def draw(key: int, *numbers: int) -> int:
    """SplitMix64, the source of all pseudorandom choices."""
    for number in numbers:
        key = mix(key + number * GOLDEN & WORD, WORD)
    return key


def mix(z: int, mask: int) -> int:
    """Scramble each word that the mask covers."""
    z = ((z ^ z >> 30) & mask) * MIX1 & mask
    z = ((z ^ z >> 27) & mask) * MIX2 & mask
    return (z ^ z >> 31) & mask


def unmix(z: int) -> int:
    z = (z ^ z >> 31 ^ z >> 62) * UNMIX2 & WORD
    z = (z ^ z >> 27 ^ z >> 54) * UNMIX1 & WORD
    return z ^ z >> 30 ^ z >> 60


def digests(keys: "list[int]", blocks: "list[bytes]", length: int) -> "Sequence[int]":
    """For each block of `length` words, the sum of draw(word ^ key, i), with i from 1.

    Python is slow at loops and fast at long integers, so each block gets 128 bits of one and all go at once.
    """
    words, spaced = array("Q", b"".join(blocks)), array("Q", bytes(16 * len(keys)))
    all_keys = integer(b"".join(key.to_bytes(16, "little") for key in keys))
    ones, step, total = integer((1).to_bytes(16, "little") * len(keys)), 0, 0
    mask, golden = ones * WORD, ones * GOLDEN
    for i in range(length):
        spaced[::2] = words[i::length]
        step += golden
        total += mix((integer(spaced.tobytes()) ^ all_keys) + step & mask, mask)
    return struct.unpack(f"<{2 * len(keys)}Q", total.to_bytes(16 * len(keys), "little"))[::2]


def mirror(eight: "list[int]", ones: int) -> "list[int]":
    """In each byte, bit j of integer i changes places with bit i of integer j. `ones` has 1 in each byte."""
    for step, mask in (1, ones * 0x55), (2, ones * 0x33), (4, ones * 0x0F):
        for i in range(8):
            if not i & step:
                differing = (eight[i] >> step ^ eight[i + step]) & mask
                eight[i] ^= differing << step
                eight[i + step] ^= differing
    return eight


def bit_columns(rows: "list[bytes]") -> "list[int]":
    """For each bit of a row, an integer that has this bit of all rows."""
    size, ones = len(rows[0]), integer(b"\1" * len(rows[::8]))
    parts = [b"".join(rows[i::8]) for i in range(8)]
    return [bit for at in range(size) for bit in mirror([integer(part[at::size]) for part in parts], ones)]


def solve(equations: "Iterable[int]", width: int, count: int) -> "list[int]":
    """The first `count` unknowns by Gaussian elimination, or [] if the equations do not fix them all.

    An equation says that the XOR of some unknowns is its low `width` bits. Bit width + i selects unknown i.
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
            for top in range(count):
                while (lower := (pivots[top] >> width ^ 1 << top).bit_length() - 1) >= 0:
                    pivots[top] ^= pivots[lower]
            return [pivots[i] ^ 1 << width + i for i in range(count)]
    return []


class Code:
    """The encoder cuts a frame into symbols of 8 / phases bits, lowest first, and has a state of one word.

    For each symbol it XORs into the state the rows that the symbol's bits select, gives one bit of the state
    to each packet of this phase, and rotates the state right by one. So a packet's bits are linear equations.
    """

    def __init__(self, packets: int, phases: int, rows: "Sequence[int]") -> None:
        self.packets, self.phases, self.rows = packets, phases, rows[: 8 // phases]
        self.equation, self.recipe = lru_cache(None)(self._equation), lru_cache(8192)(self._recipe)

    def tap(self, packet: int) -> "tuple[int, int]":
        """The phase in which a packet gets a bit of the state, and which bit."""
        (medium, i), media = divmod(packet, self.packets), 64 // ceil(self.packets, self.phases)
        if self.packets < 8:
            return 0, medium * (25, 13, 8, 7, 5, 3, 4)[self.packets - 1] % media + 64 * i // self.packets
        if i < 8:
            return i // len(self.rows), medium + 8 * self.phases * (i % len(self.rows))
        spare = [bit for bit in range(64) if bit % (8 * self.phases) >= media][medium::media]
        return (i - 8) % self.phases, spare[(i - 8) // self.phases]

    def sources(self, step: int, bit: int) -> int:
        """Which bits of the symbols 0 to `step` are XORed into that bit of the state, before it rotates."""
        chosen = [row >> (bit + step - symbol) % 64 & 1 for symbol in range(step + 1) for row in self.rows]
        return sum(each << i for i, each in enumerate(chosen))

    def _equation(self, packet: int, ahead: int) -> int:
        """Which bits of this byte and the next ones are in the packet's bit for the byte `ahead` of it."""
        phase, bit = self.tap(packet)
        return self.sources(phase + self.phases * ahead, bit)

    def _recipe(self, packets: "tuple[int, ...]", reach: int) -> "list[int]":
        """For each bit of a byte, the terms whose XOR gives it; [] if `reach` bits of each packet do not.

        Bit 256 * ahead + packet selects a term: that packet's bit for the byte `ahead`, less the state's share.
        """
        terms = ((packet, ahead) for ahead in range(reach) for packet in packets)
        equations = (self.equation(p, ahead) << 256 * reach | 1 << 256 * ahead + p for p, ahead in terms)
        return solve(equations, 256 * reach, 8) if len(packets) >= 8 else []

    def decode(
        self, packets: "list[dict[int, bytes]]", recipes: "list[list[int]]", states: "list[int]"
    ) -> "list[bytes]":
        """Frames from their packets, recipes and initial states, byte by byte.

        For speed they go side by side: where one frame would have a bit, an integer has that bit of all.
        """
        given, terms, size = {}, [], ceil(len(states), 8)
        for packet, last in {packet: i for i, own in enumerate(packets) for packet in own}.items():
            given[packet] = bit_columns([own.get(packet, bytes(PACKET)) for own in packets[: last + 1]])
        length = ceil(max(map(max, recipes)).bit_length(), 8)
        users = [bit_columns([recipe[i].to_bytes(length, "little") for recipe in recipes]) for i in range(8)]
        for term in reversed(range(8 * length)):  # each bit of a packet that some recipe uses
            if masks := [(bit, users[bit][term]) for bit in range(8) if users[bit][term]]:
                ahead, packet = divmod(term, 256)
                place = (sum(self.tap(packet)) + self.phases * ahead) % 64
                terms.append((given[packet][ahead:] + [0] * ahead, place, masks))
        state = bit_columns([word.to_bytes(8, "little") for word in states])
        changes = [self.sources(self.phases - 1, bit + 1) for bit in range(64)]  # what a byte does to a state
        ones, decoded = integer(b"\1" * size), [bytearray() for _ in range(8)]
        for at in range(FRAME):
            byte = [0] * 8
            for bits, place, masks in terms:
                seen = bits[at] ^ state[place]
                for bit, mask in masks:
                    byte[bit] ^= seen & mask
            low, high = [0], [0]  # the XORs of all subsets of each half of the byte
            for i in range(4):
                low += [subset ^ byte[i] for subset in low]
                high += [subset ^ byte[i + 4] for subset in high]
            rotated = state[self.phases :] + state[: self.phases]
            state = [bit ^ low[change & 15] ^ high[change >> 4] for bit, change in zip(rotated, changes)]
            for part, row in zip(decoded, mirror(byte, ones)):
                part += row.to_bytes(size, "little")
        return [bytes(decoded[i % 8][i // 8 :: size]) for i in range(len(states))]


class Archive:
    """The fields of a header, and the packet files of each volume. Only a closing header has the sizes."""

    def __init__(self, header: bytes, files: "dict[int, list[Path]]") -> None:
        version, packets, phases, self.percent, flags = struct.unpack_from("<H4B", header, 16)
        self.volume_frames, self.id = struct.unpack_from("<I16s", header, 28)
        self.key, self.key_record, self.files = integer(self.id[:8]), header[112:176], files
        if version != 1:
            sys.exit(f"The archive has format version {version}. Use the script that came with it.")
        if not (1 <= packets <= 32 and phases in (1, 2, 4) and self.percent <= 100 and self.volume_frames):
            sys.exit("The archive's header breaks the limits of the format. Try another medium.")
        self.code = Code(packets, phases, struct.unpack_from("<8Q", header, 48))
        # The catalog, a list of the files with parity of its own, follows the payload and is not needed here.
        payload, catalog = (ceil(size, BODY) for size in struct.unpack_from("<QQ", header, 184))
        self.frames = payload + 2 * catalog + 24 * ceil(catalog, 1024)
        if not flags & 1:  # this is right for every group but the last, whose headers are closing
            self.frames = self.volume_frames * max(files, default=1)

    def data(self) -> "Iterator[bytes]":
        """Group by group, the bodies of the data frames, without those that are lost."""
        for volume in range(1, min(ceil(self.frames, self.volume_frames), 9999) + 1):
            if volume not in self.files:
                warn(f"Volume {volume} is missing. If you have it, name its folder.")
                continue
            left, slot = min(self.volume_frames, self.frames - (volume - 1) * self.volume_frames), 0
            while left:
                group = Group(self, volume, slot, GROUP if left >= 2 * GROUP else left)
                yield group.bodies()
                left, slot = left - group.data, slot + group.slots


class Group:
    """Its members are data frames, parity frames, frames of a manifest that only jrc uses, and headers.

    They are numbered in that order. Each takes one sector, or slot, of every packet file.
    """

    def __init__(self, archive: Archive, volume: int, first_slot: int, data: int) -> None:
        self.data, self.parity = data, ceil(archive.percent * max(data, math.isqrt(data * GROUP)), 100)
        listed = data + self.parity
        frames = listed + 2 * ceil(listed, 502) + 16
        self.windows = ceil(frames, 510)
        self.first_slot, self.slots = first_slot, frames + max(24, 2 * self.windows)
        self.kinds = range(data), range(data, listed), range(listed, frames), range(frames, self.slots)
        self.code, self.paths = archive.code, archive.files[volume]
        self.volume_key = draw(archive.key, volume)
        self.key = draw(self.volume_key, 1, first_slot)

    def places(self, packet: int) -> "Iterator[tuple[int, int]]":
        """Each member with its slot. Each file shuffles each window and rotates the whole in its own way."""
        shift, start = ((self.key + packet * GOLDEN & WORD) >> 32) * self.slots >> 32, 0
        for w in range(n := self.windows):
            members = [m for kind in self.kinds for m in kind[len(kind) * w // n : len(kind) * (w + 1) // n]]
            key = draw(self.key, 4, start, packet)
            order = [(start + shift + i) % self.slots for i in range(len(members))]
            for i in range(len(order)):
                j = (mix(key + i * GOLDEN & WORD, WORD) >> 32) * (i + 1) >> 32
                order[i], order[j] = order[j], order[i]
            yield from zip(members, order)
            start += len(members)

    def sync_word(self, packet: int, slot: int) -> int:
        """What a sector starts with. It tells the sector's archive, file and place."""
        z = (packet << 22 | self.first_slot + slot) ^ self.volume_key & HALF
        z = (z ^ z >> 16) * 0x85EBCA6B & HALF
        z = (z ^ z >> 13) * 0xC2B2AE35 & HALF
        return z ^ z >> 16 ^ self.volume_key >> 32

    def sectors(self, packet: int, path: Path, wanted: "Container[int]", careful: bool) -> "dict[int, bytes]":
        """A file's packets of the wanted frames. A sector is a sync word, a checksum, and a packet."""
        data, found = read(path, SECTOR * self.first_slot, SECTOR * self.slots), []
        for frame, slot in self.places(packet) if data else ():
            if frame in wanted and SECTOR * (slot + 1) <= len(data):
                sync, checksum, bits = struct.unpack_from("<II504s", data, SECTOR * slot)
                if sync == self.sync_word(packet, slot):
                    found.append((frame, bits, self.volume_key + sync & WORD, checksum))
        if careful:
            sums = digests([key for _, _, key, _ in found], [bits for _, bits, _, _ in found], 63)
            found = [sector for sector, digest in zip(found, sums) if sector[3] == digest >> 32]
        return {frame: bits for frame, bits, _, _ in found}

    def collect(self, frames: "list[int]", careful: bool) -> "dict[int, dict[int, bytes]]":
        """The frames' packets, by number. A frame has enough when no other byte looks like 0 in all."""
        packets: dict[int, dict[int, bytes]] = {frame: {} for frame in frames}
        like_zero = dict.fromkeys(frames, 2**256 - 1)  # sets of bytes, with a bit for each
        for path in self.paths:
            packet = int(path.name[5:8])
            if like_zero and (found := self.sectors(packet, path, like_zero, careful)):
                sources = self.code.equation(packet, 0)
                unseen = sum(1 << byte for byte in range(256) if bin(byte & sources).count("1") % 2 == 0)
                for frame, bits in found.items():
                    packets[frame][packet] = bits
                    like_zero[frame] &= unseen
                    if like_zero[frame] == 1:
                        del like_zero[frame]
        return packets

    def decode(self, packets: "dict[int, dict[int, bytes]]", reach: int) -> "Iterator[tuple[int, bytes]]":
        """Each frame that its packets give and whose check word is right, with its body."""
        recipes = {frame: self.code.recipe(tuple(packets[frame]), reach) for frame in packets}
        # Frames with rare terms come first, so that the integers for those terms are short.
        todo = sorted(filter(recipes.get, packets), key=lambda frame: -max(recipes[frame]))
        most = 2**18 // max(36, len(set().union(*packets.values())))  # at a time, to bound the memory
        for batch in (todo[start : start + most] for start in range(0, len(todo), most)):
            states = [draw(self.key, 1, frame) for frame in batch]
            decoded = self.code.decode([packets.pop(f) for f in batch], [recipes[f] for f in batch], states)
            sums = digests(states, [whole[8:-8] for whole in decoded], 502)
            for frame, state, whole, digest in zip(batch, states, decoded, sums):
                # A recipe that looks ahead misses the last bytes. The check word is the body's digest,
                # so it gives the last word, and that must agree with the bytes that are known.
                last = (unmix(integer(whole[:8]) - digest & WORD) - 503 * GOLDEN & WORD) ^ state
                known = WORD >> 8 * ((max(recipes[frame]).bit_length() - 1) // 256)
                if last & known == integer(whole[-8:]) & known:
                    yield frame, whole[8:-8] + last.to_bytes(8, "little")

    def from_parity(self, bodies: "dict[int, bytes]") -> "Iterable[tuple[int, bytes]]":
        """All lost data frames, or none. The writer XORed each data frame into 11 random parity frames."""
        lost = [frame for frame in range(self.data) if frame not in bodies]
        if not lost or len(bodies) < self.data:
            return []
        sums = {frame - self.data: integer(body) for frame, body in bodies.items() if frame >= self.data}
        key, unknowns = draw(self.key, 2), (1 << 8 * BODY + i for i in range(len(lost)))
        for frame in range(self.data):
            term = integer(bodies[frame]) if frame in bodies else next(unknowns)
            for j in range(11):
                if (i := draw(key, 11 * frame + j) % self.parity) in sums:
                    sums[i] ^= term
        return zip(lost, [x.to_bytes(BODY, "little") for x in solve(sums.values(), 8 * BODY, len(lost))])

    def bodies(self) -> bytes:
        """The bodies of the data frames that can be had. A quick try, without checksums, is mostly enough."""
        bodies: dict[int, bytes] = {}
        for careful, reach in (False, 2), (True, 9):  # 8 bytes ahead is what the check word can make up for
            if any(frame not in bodies for frame in range(self.data)):
                wanted = [frame for frame in range(self.data + self.parity) if frame not in bodies]
                bodies.update(self.decode(self.collect(wanted, careful), reach))
                bodies.update(self.from_parity(bodies))
        return b"".join(bodies.get(frame, b"") for frame in range(self.data))


def chunks(archive: Archive) -> "Iterator[tuple[bytes, bytes]]":
    """The intact chunks. Each has 40 bytes of fields, a SHA-256, a CRC and data, and starts with a marker."""
    marker, rest = hashlib.sha256(b"jrc chunk marker" + archive.id).digest()[:8], b""
    for part in chain(archive.data(), [marker]):
        *records, rest = (rest + part).split(marker)
        for record in (marker + record for record in records):
            fields, stored = record[:40], record[76 : 76 + integer(record[12:16])]
            if hashlib.sha256(fields + stored).digest() == record[40:72]:
                yield fields, stored


def decrypter(archive: Archive) -> "Callable[[bytes, bytes], bytes]":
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
    text = unicodedata.normalize("NFC", os.environ.get("JRC_PASSPHRASE") or getpass.getpass("Passphrase: "))
    secret = Scrypt(salt, 64, 1 << log_n, r, p).derive(text.encode("utf-8", "surrogateescape"))
    if secret[32:] != verifier:
        sys.exit("The passphrase is wrong for this archive. Check its spelling, and run this again.")
    cipher = AESGCM(hmac.digest(secret[:32], b"jrc chunk key" + archive.id, "sha256"))

    def decrypt(fields: bytes, stored: bytes) -> bytes:
        try:  # the nonce is the chunk's kind and its index
            return cipher.decrypt(fields[8:9] + bytes(3) + fields[24:32], stored, archive.id + fields)
        except InvalidTag:
            return b""

    return decrypt


@lru_cache(1000)  # so it does not repeat itself
def warn(message: str) -> None:
    print(message, file=sys.stderr)


def read(path: Path, start: int, size: int) -> bytes:
    """Part of a file, or less where it ends. After an error it reads small blocks, and zeros for bad ones."""
    data, block, stop = bytearray(), 1 << 31, min(start + size, os.path.getsize(path))
    while (at := start + len(data)) < stop:
        count = min(stop - at, block - at % block)
        try:
            with open(path, "rb", buffering=0) as file:
                file.seek(at)
                data += file.read(count) or bytes(count)
        except OSError as error:
            warn(f"Cannot read all of {path}: {error.strerror}. Going on with the rest.")
            data += bytes(count if block == 4096 else 0)
            block = 4096
    return bytes(data)


def files_in(folder: Path) -> "Iterator[Path]":
    """The header files and packet files in a folder and its volume folders, also as a CD spells them."""
    try:
        for path in sorted(folder.iterdir()):
            if re.fullmatch(r"(?ai)vol\d{4}(;1)?", path.name):
                yield from files_in(path)
            elif re.fullmatch(NAME, path.name) and os.path.isfile(path):
                yield path
    except OSError as error:
        warn(f"Cannot list {folder}: {error.strerror}. Going on without it.")


def last_header(path: Path) -> bytes:
    """The last intact header in a file: 224 bytes and their SHA-256. The archive's id is at 32 to 48."""
    for start in reversed(range(0, os.path.getsize(path), 1 << 19)):
        for header in reversed(re.findall(rb"(?s)JRC-ARCH.{248}", read(path, start, 1 << 19))):
            if hashlib.sha256(header[:224]).digest() == header[224:]:
                return bytes(header)
    return b""


def find_archive(named: "list[Path]") -> Archive:
    """The archive that most files belong to, in the first folder that has any."""
    here = Path(__file__).resolve().parent
    around = here.parent if re.fullmatch(r"(?i)vol\d{4}(;1)?", here.name) else here
    places = [list(files_in(folder)) for folder in (here, around, *named)]
    headers = {path: last_header(path) for path in dict.fromkeys(path for paths in places for path in paths)}
    votes = (Counter(headers[path][32:48] for path in paths if headers[path]) for paths in places)
    if not (winner := next((vote.most_common(1)[0][0] for vote in votes if vote), None)):
        sys.exit("No file of an archive, such as 0001p000.jrc, has an intact header here. Name its folder.")
    files = defaultdict(list)
    for path, header in headers.items():
        if header and header[32:48] != winner:
            warn(f"Ignoring {path}, which belongs to another archive.")
        elif path.name[4] in "pP":
            files[int(path.name[:4])].append(path)
    return Archive(max((h for h in headers.values() if h[32:48] == winner), key=lambda h: h[21] & 1), files)


def write_payload(archive: Archive, output: BinaryIO) -> None:
    """Write the zstd frames. If some are missing, tell how to unpack the others, and exit with an error."""
    decrypt, written, expected, whole = decrypter(archive), 0, 0, True
    pieces: list[tuple[int, int, int]] = []  # between gaps: start and end in the output, and first tar header
    for fields, stored in chunks(archive):
        # `size` and `offset` are in the tar stream. `first` is HALF if no tar header is in the chunk.
        kind, flags, size, first, offset = struct.unpack_from("<BB6xII8xQ", fields, 8)
        if kind != 1 or offset < expected or not (frame := decrypt(fields, stored)):
            continue  # it belongs to the catalog, or is forged
        start = written
        if offset > expected:
            warn(f"Bytes {expected:,} to {offset - 1:,} of the tar stream are missing.")
            whole = False
        elif pieces and pieces[-1][1] == written:
            start, _, first = pieces.pop()
        written, expected = written + output.write(frame), offset + size
        if first != HALF:
            pieces.append((start, written, first))
        if flags & 1:  # the last chunk
            if whole:
                return
            break
    else:
        warn(f"The tar stream is missing from byte {expected:,} to its end.")
    if pieces:
        warn("Do not unpack the output in one go: tar would fill a gap with the bytes of other files.")
        warn("Run these commands. Where tar reports an unexpected EOF, the last file it named is cut short.")
    for start, end, first in pieces:
        cut = f"tail -c +{start + 1} archive.tar.zst | head -c {end - start}"
        warn(f"  {cut} | zstd -d | tail -c +{first + 1} | tar -xvf -")
    sys.exit("The output is incomplete. Name more discs or media, or use `jrc restore`, which corrects more.")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        if not os.path.isdir(name):
            sys.exit(f"{name} is not a folder. Usage: python3 recover.py [FOLDER...] > archive.tar.zst")
    if sys.stdout.isatty():
        sys.exit("Send the output to a file: python3 recover.py > archive.tar.zst")
    try:
        with open(sys.stdout.fileno(), "wb", closefd=False) as binary_output:
            write_payload(find_archive([Path(name).resolve() for name in sys.argv[1:]]), binary_output)
    except EOFError:
        sys.exit("The archive is encrypted. Type its passphrase at the prompt, or set JRC_PASSPHRASE.")
    except (OSError, KeyboardInterrupt) as error:
        sys.exit(f"Stopped, so the output is incomplete: {str(error) or 'interrupted'}")
