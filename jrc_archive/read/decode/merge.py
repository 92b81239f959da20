"""Combining several copies, or several reads, of one packet.

One intact copy settles it. Two noisy ones both go to the decoder, where they add up at bits on which they
agree and cancel where they do not. Three or more are first reduced by majority. Two reads of one disk share
most of their errors, so what their agreement is worth is judged by how often they differ.
"""

from dataclasses import replace

import numpy as np

from jrc_archive.format.layout import FRAME
from jrc_archive.kernels import Floats, Words
from jrc_archive.read.decode.batch import Batch
from jrc_archive.read.noise import MISSING


def merge_copies(batch: Batch) -> Batch:
    """The batch with at most two copies of each packet, and noise levels that do not overrate them."""
    packets, counts = np.unique(batch.code_packets, return_counts=True)
    if counts.max() == 1:
        return batch
    batch, noise = batch.compact(), batch.noise.copy()
    frames = np.arange(len(noise))[:, None]
    for packet in packets[counts > 1]:
        files = np.flatnonzero(batch.code_packets == packet)
        files = files[np.argsort(noise[:, files], axis=1, kind="stable")]  # [frame, copy], the best first
        index, levels = batch.index[frames, files], noise[frames, files]
        merged = np.full_like(levels, MISSING)
        a, b = batch.sectors[index[:, 0]], batch.sectors[index[:, 1]]
        merged[:, :2] = _pair(levels[:, 0], levels[:, 1], _difference(a, b))
        if len(files.T) > 2:
            c = batch.sectors[index[:, 2]]
            alike = (levels[:, 0] > 0) & (levels[:, 2] < np.minimum(3 * levels[:, 0], MISSING))
            own = (_difference(a, b) + _difference(a, c) + _difference(b, c)) / 6
            voted = np.maximum(levels[:, :3].mean(axis=1) - own, 0) + 3 * own**2 / (1 - own) ** 2
            batch.sectors[index[alike, 0]] = (a & b | a & c | b & c)[alike]
            merged[alike, 0], merged[alike, 1] = np.clip(voted, 0.004, MISSING)[alike], MISSING
        noise[frames, files] = merged
    return replace(batch, noise=noise)


def _difference(a: Words, b: Words) -> Floats:
    return np.asarray(np.bitwise_count(a[:, 1:] ^ b[:, 1:]).sum(axis=1) / FRAME)


def _pair(first: Floats, second: Floats, difference: Floats) -> Floats:
    """Noise levels whose weights add up to what an agreement of the two copies is worth."""
    levels = np.stack([first, second], axis=1)
    alone = (first == 0) | (second == MISSING) | (difference < first / 8)
    levels[alone, 1] = MISSING
    first, second, difference = first[~alone], second[~alone], difference[~alone]
    shared = np.maximum(first * second, (first + second - difference) / 2)
    both_wrong = shared / np.maximum(1 - difference, 0.5)
    weights = np.log((1 - levels[~alone]) / levels[~alone])
    worth = np.log(np.maximum(1 / both_wrong - 1, 1))
    scale = np.minimum(1, worth / weights.sum(axis=1))
    levels[~alone] = 1 / (1 + np.exp(weights * scale[:, None]))
    return levels
