"""Bootstrap decoding: near the limit of the code, parity carries each stuck search over its bad stretch.

Nearly all the work of a search goes into a few dense clusters of errors. Parity works for each position by itself, so
it can stand in for many more frames than it has rows, if each needs it only for a while. All frames advance together,
a block of bytes at a time. Each is searched ahead with little patience, those that got stuck get the block from
parity, and from there they go on. Patience rises only while more are stuck than parity can supply.

It goes backwards, from the final states, since no parity covers the check words at the start.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jrc_archive.codec import fountain
from jrc_archive.codec.bits import rotate_left
from jrc_archive.codec.encoder import join_symbols
from jrc_archive.codec.scoring import Scorer, prepare, tempered
from jrc_archive.codec.sequential import advance
from jrc_archive.codec.tree import Tree
from jrc_archive.format.frames import Code, GroupFrames
from jrc_archive.format.layout import FRAME
from jrc_archive.kernels import Bytes, Floats, Ints, Words, kernel
from jrc_archive.read.decode.batch import Batch
from jrc_archive.read.decode.damaged import load_packets, reaches, workspace
from jrc_archive.read.decode.merge import merge_copies
from jrc_archive.workers import Workers

LEAST_PARITY = 32  # frames. With fewer, too few can be spared to find the searches that err.
_BLOCK = 16  # bytes
_SLICE = 1024  # bytes of each frame whose packets are held at a time
_AHEAD = 256  # of those, the least that lie beyond a block
_LEAST_PATIENCE = 256
_LEAST_C = 0.15
_NODES_A_TASK = 1 << 21

# Calls a function with batches that together hold the frames to be searched, and with their numbers.
Read = Callable[[Callable[[Ints, Batch], None]], None]


class Bootstrap:
    """Positions count the bytes of a frame, whose body starts at 8."""

    def __init__(self, frames: GroupFrames, read: Read, workers: Workers) -> None:
        self._frames, self._read, self._workers = frames, read, workers
        self.numbers, self._rows, self._rest = frames.unknown_parity()
        self.carried = np.zeros(len(self.numbers), np.bool_)
        self._bytes = frames.bodies.view(np.uint8)  # the guesses lie where the frames will
        self._trusted = np.full(len(self.numbers), FRAME)  # the position from which on each guess holds
        self._searched = np.zeros(len(self.numbers), np.bool_)
        self._parts: list[tuple[Ints, Batch]] = []
        self._start = FRAME  # of the slice
        self._spare = min(32, frames.group.parity // 4)

    def run(self, most_patience: int) -> Ints:
        """Returns the frames that came back and passed their check."""
        patience = _LEAST_PATIENCE
        for stop in range(FRAME, 8, -_BLOCK):
            start = max(8, stop - _BLOCK)
            if self._start > max(0, start - _AHEAD):
                self._load(max(0, -(-stop // 64) * 64 - _SLICE))
            patience = max(_LEAST_PATIENCE, patience * 7 // 8)
            self._search(start, stop, patience)
            while not self._supply(start, stop):
                if patience == most_patience or (~self._searched).sum() > len(self._rest) - self._spare:
                    return self.numbers[:0]
                patience = min(2 * patience, most_patience)
                self._search(start, stop, patience)
        return self._frames.offer(self.numbers, self._frames.bodies[self.numbers])

    def _load(self, start: int) -> None:
        def keep(numbers: Ints, batch: Batch) -> None:
            batch = merge_copies(batch)
            able = batch.has_final & reaches(batch.noise, _LEAST_C)
            index, places = batch.index[able], self.numbers.searchsorted(numbers[able])
            sectors = batch.sectors[index.ravel(), start // 64 : (start + _SLICE) // 64 + 1]
            noise = tempered(batch.noise[able], self._frames.code.phases)
            self._searched[places] = True
            index = np.arange(index.size).reshape(index.shape)
            self._parts.append((places, replace(batch, sectors=sectors, index=index, noise=noise)))

        self._parts, self._start, self._searched[:] = [], start, False
        self._read(keep)

    def _search(self, start: int, stop: int, patience: int) -> None:
        """Search on from `stop` in the frames whose guesses do not reach `start`."""
        frames, size = self._frames, max(1, _NODES_A_TASK // (patience + 2 * _SLICE))

        def run(task: tuple[Ints, Batch, Ints]) -> None:
            places, batch, chosen = task
            scorer, tree = workspace(batch.rows, _SLICE, 8 * patience)
            trusted, symbols = np.empty(len(chosen), np.int64), np.empty(len(scorer.bias) - 1, np.uint8)
            received = batch.sectors, batch.index[chosen], batch.noise[chosen], batch.code_packets
            group = self.numbers[places[chosen]], self._bytes, frames.initial, frames.final
            room, span = (scorer, tree, symbols), (self._start, stop, patience)
            _advance(frames.code, room, received, group, span, trusted)
            self._trusted[places[chosen]] = trusted

        stuck = [(*part, np.flatnonzero(self._trusted[part[0]] > start)) for part in self._parts]
        tasks = [
            (*part, chosen[at : at + size]) for *part, chosen in stuck for at in range(0, len(chosen), size)
        ]
        self._workers.each_window(run, tasks)  # type: ignore[arg-type]

    def _supply(self, start: int, stop: int) -> bool:
        """Give a block to the frames that lack it, and to those whose guesses the parity contradicts."""
        stuck, words = self._trusted > start, slice(start // 8 - 1, stop // 8 - 1)
        if stuck.sum() > len(self._rest) - self._spare:
            return False
        blocks = np.ascontiguousarray(self._frames.bodies[self.numbers, words])
        if (mended := fountain.mend(blocks, self._rows, self._rest[:, words], stuck)) is None:
            return False
        self._frames.bodies[self.numbers[mended], words] = blocks[mended]
        self._trusted[mended], self.carried[mended] = start, True
        return True


@kernel
def _advance(
    code: Code,
    room: tuple[Scorer, Tree, Bytes],
    received: tuple[Words, Ints, Floats, Ints],
    group: tuple[Ints, Bytes, Words, Words],
    task: tuple[int, int, int],
    trusted: Ints,
) -> None:
    (scorer, tree, symbols), (sectors, index, noise, code_packets) = room, received
    (numbers, bodies, initial, final), (first, stop, patience) = group, task
    phases, width = code.phases, 8 // code.phases
    for i, number in enumerate(numbers):
        state, body = final[number], bodies[number]
        for position in range(FRAME - 1, stop - 1, -1):
            for phase in range(phases - 1, -1, -1):
                state = rotate_left(state) ^ code.f[body[position - 8] >> width * phase & (1 << width) - 1]
        load_packets(scorer, sectors, index[i], noise[i], code_packets)
        prepare(scorer, initial[number], 2)
        times = phases if first else 0, (stop - first) * phases
        time = advance(scorer, tree, (initial[number], state), times, patience, symbols)
        trusted[i] = first + (time + phases - 1) // phases
        start = max(8, trusted[i])
        join_symbols(symbols[(start - first) * phases :], phases, body[start - 8 : stop - 8])
