"""Frames that hold only the file list or its parity. While the list is whole they follow from it."""

import numpy as np

from jrc_archive.format.frames import GroupFrames, shard_bodies
from jrc_archive.format.layout import BODY, catalog_shards
from jrc_archive.read.open import Archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.workers import Workers


def catalog_is_whole(streams: ArchiveStreams) -> bool:
    return sum(len(piece.data) for piece in streams.catalog()) == streams.catalog_size


def supply(frames: GroupFrames, archive: Archive, workers: Workers) -> bool:
    """Complete a group that lacks only such frames. Returns whether it has all its data."""
    group, sizes = frames.group, archive.header.sizes
    if frames.has_data or not sizes or (group.first_frame + frames.known.argmin()) * BODY < sizes[0]:
        return frames.has_data
    shards = {shard.offset: shard for shard in catalog_shards(archive.header, *sizes)}
    for offset, data in ArchiveStreams(archive, workers).catalog():
        if (shard := shards.get(offset)) and -(-len(data) // BODY) == shard.frames:
            bodies = shard_bodies(shard, data)
            places = np.arange(len(bodies)) + shard.first_frame - group.first_frame
            inside = (places >= 0) & (places < group.data)
            frames.bodies[places[inside]], frames.known[places[inside]] = bodies[inside], True
    if whole := frames.has_data:
        frames.complete()
    return whole
