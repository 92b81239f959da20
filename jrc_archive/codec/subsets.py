"""Which choices of small media restore an archive: those that were tried when its rows were designed.

Now and then 8 packets depend on each other, mostly where they are neighbours in the state. So the writer forms the
equations of every choice, and takes rows for which none fails. Of too many media it tries the choices within blocks.
"""

from itertools import combinations

import numpy as np

from jrc_archive.kernels import Bytes, Words, kernel, u64

from .equations import System, form, make_system

ANY_EIGHT = 20  # packets in all, up to which any 8 of them are tried, from whole media or not
_BLOCK = {1: 20, 2: 16}  # media, by their packets


def blocks(packets: int, media: int) -> list[range]:
    size = _BLOCK.get(packets, 64)
    return [range(media)[start : start + size] for start in range(0, media, size)]


def media_needed(packets: int, media: int) -> int:
    """Any that many of the media restore when intact, since they include 8 packets of one block."""
    short = 7 // packets
    return 1 + max(short, sum(min(short, len(block)) for block in blocks(packets, media)))


def packets_needed(packets: int, phases: int, media: int) -> int:
    """Of a frame. Those that were not tried, or that see only a few bits of a byte, want one to spare."""
    return 8 + (phases > 2 or (packets < 8 and packets * media > ANY_EIGHT))


def all_decode(f: Words, parts: list[list[int]], delay: int) -> bool:
    """Whether any parts that hold 8 packets give each byte of a frame, from their bits up to `delay` bytes later."""
    count = -(-8 // len(parts[0]))
    choices: Bytes = np.fromiter(combinations(range(len(parts)), count), np.dtype((np.uint8, (count,))))
    return _all_decode(make_system(f, 1), np.array(parts, np.uint8)[choices], np.zeros((1, 64), "u8"), delay)


@kernel
def _all_decode(system: System, choices: Bytes, sectors: Words, delay: int) -> bool:
    for choice in choices:
        system.where[:] = -1
        for packet in choice.flat:
            system.where[packet] = 0
        if form(system, sectors, (u64(0), u64(0)), delay, False) != 255:
            return False
    return True
