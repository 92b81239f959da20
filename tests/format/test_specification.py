"""docs/format.md against real media: a writer that follows only that page."""

import hashlib
import math
import struct
from functools import lru_cache
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.payload.pack.packer import Packer
from tests.support import make_files

pytestmark = pytest.mark.usefixtures("here")

GOLDEN, WORD, HALF = 0x9E3779B97F4A7C15, 2**64, 2**32


def draw(key, *numbers):
    for n in numbers:
        z = (key + n * GOLDEN) % WORD
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % WORD
        z = (z ^ z >> 27) * 0x94D049BB133111EB % WORD
        key = z ^ z >> 31
    return key


def digest(key, data):
    return sum(draw(word ^ key, i) for i, (word,) in enumerate(struct.iter_unpack("<Q", data), 1)) % WORD


def ceil(a, b):
    return -(-a // b)


def cut(data, size):
    return [data[at : at + size].ljust(size, b"\0") for at in range(0, len(data), size)]


def fountain(key, blocks, n):
    parity = [0] * n
    for b, block in enumerate(blocks if n else []):
        number = int.from_bytes(block, "little")
        for j in range(11):
            parity[draw(key, 11 * b + j) % n] ^= number
    return [number.to_bytes(4024, "little") for number in parity]


class Writer:
    """The choices of a real header, and the two streams, determine everything else."""

    def __init__(self, header, payload, catalog):
        self.P, self.S, self.percent, flags, self.media, _, self.V = struct.unpack_from("<4BHII", header, 18)
        self.folders, self.id, self.rows = flags & 2, header[32:48], struct.unpack_from("<8Q", header, 48)
        (self.created,) = struct.unpack_from("<q", header, 176)
        self.key, self.sizes = int.from_bytes(self.id[:8], "little"), (len(payload), len(catalog))
        self.f = [0]
        for row in self.rows[: 8 // self.S]:
            self.f += [word ^ row for word in self.f]
        self.data, rest = cut(payload, 4024), cut(catalog, 4024)
        for at in range(0, len(rest), 1024):
            shard = rest[at : at + 1024]
            self.data += shard + fountain(draw(self.key, 0, len(self.data)), shard, len(shard) + 24)

    def header(self, volume, closing):
        fields = b"JRC-ARCH" + bytes(byte ^ 255 for byte in b"JRC-ARCH")
        fields += struct.pack("<H4BH", 1, self.P, self.S, self.percent, closing | self.folders, self.media)
        fields += struct.pack("<II16s8Q64xq", volume, self.V, self.id, *self.rows, self.created)
        fields += struct.pack("<QQ24x", *(self.sizes if closing else (0, 0)))
        return fields + hashlib.sha256(fields).digest()

    def encode(self, state, frame):
        """y at each step, and the final state."""
        width, steps = 8 // self.S, []
        for x in [byte >> at & (1 << width) - 1 for byte in frame for at in range(0, 8, width)]:
            steps.append(y := state ^ self.f[x])
            state = y >> 1 | (y & 1) << 63
        return steps, state

    def steer(self, initial, start):
        """The last word of a frame that starts with these bytes."""
        basis = []  # (effect on the final state, the word that has it)

        def reduced(effect, word):
            for other, its_word in basis:
                if effect ^ other < effect:
                    effect, word = effect ^ other, word ^ its_word
            return effect, word

        for bit in range(64):
            basis.append(reduced(self.encode(0, struct.pack("<Q", 1 << bit))[1], 1 << bit))
        return struct.pack("<Q", reduced(self.encode(initial, start + bytes(8))[1] ^ initial, 0)[1])

    def code_packet(self, packet):
        (m, i), P, S = divmod(packet, self.P), self.P, self.S
        if P < 8:
            return m * (25, 13, 8, 7, 5, 3, 4)[P - 1] % (64 // P) + 64 * i // P
        M = 64 // ceil(P, S)
        own = [64 * s + bit for s in range(S) for bit in range(m, 64, 8 * S)]
        spare = [bit for bit in range(64) if bit % (8 * S) >= M][m::M]
        return (own + [64 * (i % S) + spare[i // S] for i in range(P - 8)])[i]

    def groups(self, volume):
        data, first_slot = self.data[(volume - 1) * self.V : volume * self.V], 0
        count = max(1, len(data) // 6144)
        for i in range(count):
            last = i == count - 1
            bodies = data[6144 * i : None if last else 6144 * (i + 1)]
            yield (
                group := Group(self, volume, first_slot, bodies, last and volume * self.V >= len(self.data))
            )
            first_slot += group.slots


class Group:
    def __init__(self, writer, volume, first_slot, data, closing):
        self.writer, self.first_slot, self.D = writer, first_slot, len(data)
        self.header, self.volume_key = writer.header(volume, closing), draw(writer.key, volume)
        self.key = draw(self.volume_key, 1, first_slot)
        parity = ceil(writer.percent * max(self.D, math.isqrt(self.D * 6144)), 100)
        self.bodies, self.listed = data + fountain(draw(self.key, 2), data, parity), self.D + parity
        self.frames = self.listed + 2 * ceil(self.listed, 502) + 16
        self.windows = ceil(self.frames, 510)
        self.slots = self.frames + max(24, 2 * self.windows)
        self.encode = lru_cache(8)(self._encode)

    def add_manifest(self):
        states = struct.pack(f"<{self.listed}Q", *(self.encode(i)[1] for i in range(self.listed)))
        shards = [part + bytes(8) for part in cut(states, 8 * 502)]
        self.bodies += shards + fountain(draw(self.key, 3), shards, len(shards) + 16)

    def _encode(self, number):
        initial, body = draw(self.key, 1, number), self.bodies[number]
        if number < self.listed:
            return self.writer.encode(initial, struct.pack("<Q", digest(initial, body)) + body)
        start = struct.pack("<Q", digest(initial, body[:-8])) + body[:-8]
        return self.writer.encode(initial, start + self.writer.steer(initial, start))

    def slot(self, number, packet):
        edges, start = [0, self.D, self.listed, self.frames, self.slots], 0
        ranges = [(edges[i], edges[i + 1] - edges[i]) for i in range(4)]
        for w in range(count := self.windows):
            members = [i for a, n in ranges for i in range(a + n * w // count, a + n * (w + 1) // count)]
            if number in members:
                break
            start += len(members)
        order, key = list(range(len(members))), draw(self.key, 4, start, packet)
        for i in range(len(members)):
            j = (draw(key, i) >> 32) * (i + 1) >> 32
            order[i], order[j] = order[j], order[i]
        shift = ((self.key + packet * GOLDEN) % WORD >> 32) * self.slots >> 32
        return self.first_slot + (start + order[members.index(number)] + shift) % self.slots

    def sector(self, number, packet, slot):
        if number >= self.frames:
            return 2 * self.header
        phase, bit = divmod(self.writer.code_packet(packet), 64)
        steps = self.encode(number)[0][phase :: self.writer.S]
        bits = sum((y >> bit & 1) << j for j, y in enumerate(steps)).to_bytes(504, "little")
        z = (packet << 22 | slot) ^ self.volume_key % HALF
        z = (z ^ z >> 16) * 0x85EBCA6B % HALF
        z = (z ^ z >> 13) * 0xC2B2AE35 % HALF
        sync = z ^ z >> 16 ^ self.volume_key >> 32
        return struct.pack("<II", sync, digest((self.volume_key + sync) % WORD, bits) >> 32) + bits


@pytest.fixture
def streams(monkeypatch):
    """The payload and the catalog, as create hands them over for framing."""
    recorded = {"payload": bytearray(), "catalog": bytearray()}

    def record(name, original):
        def pieces(self, *step):
            for piece in original(self, *step):
                recorded[name] += piece
                yield piece

        monkeypatch.setattr(Packer, name, pieces)

    for name in recorded:
        record(name, getattr(Packer, name))
    return recorded


def test_the_example_of_draw():
    assert draw(0, 1) == 0xE220A8397B1DCDAF


@pytest.mark.parametrize(
    ("size", "media", "options", "shape"),
    [
        (1_700_000, 2, {}, (1, 1, 2)),
        (20_000, 8, {}, (2, 1, 1)),
        (20_000, 9, {"packets": 13, "parity": 0}, (2, 1, 1)),
        (20_000, 9, {"parity": 1}, (4, 1, 1)),
        (20_000, 5, {"packets": 3}, (1, 1, 1)),
        (300_000, 1, {"volume_size": "1.5MB"}, (1, 2, 1)),
        (50_000_000, 1, {"packets": 8}, (1, 2, 14)),
    ],
    ids=["two windows", "two phases", "odd packets", "four phases", "spread", "volumes", "two groups"],
)
def test_a_writer_that_follows_the_page_gives_the_same_sectors(streams, size, media, options, shape):
    jrc_archive.create(make_files("data", size), [f"M{m}" for m in range(media)], **options)
    files = {path.name: path for path in Path(f"M{media - 1}").rglob("*.jrc")}
    writer = Writer(files[f"0001m{media:03}.jrc"].read_bytes(), *map(bytes, streams.values()))
    groups = []
    for volume in range(1, ceil(len(writer.data), writer.V) + 1):
        assert files[f"{volume:04}m{media:03}.jrc"].read_bytes() == 64 * writer.header(volume, True)
        groups += [(volume, group) for group in writer.groups(volume)]
        end = groups[-1][1].first_slot + groups[-1][1].slots
        assert {path.stat().st_size for name, path in files.items() if f"{volume:04}p" in name} == {512 * end}
    assert (writer.S, len(groups), groups[-1][1].windows) == shape
    for volume, group in groups:
        samples = [0, group.D - 25, group.D - 1, group.listed - 1, group.frames, group.slots - 1]
        if group.listed < 1000:  # a manifest needs every frame encoded
            group.add_manifest()
            samples += [group.listed, group.frames - 1]
        for packet in range((media - 1) * writer.P, media * writer.P):
            data = files[f"{volume:04}p{packet:03}.jrc"].read_bytes()
            for number in (number for number in samples[packet % 3 :: 3] if number >= 0):
                slot = group.slot(number, packet)
                assert data[512 * slot : 512 * (slot + 1)] == group.sector(number, packet, slot)
