"""Writing a group onto new media."""

from collections.abc import Sequence

from jrc_archive.codec.compiled import scratch
from jrc_archive.format.frames import GroupFrames
from jrc_archive.format.header import Header
from jrc_archive.format.layout import SECTOR, Window
from jrc_archive.format.packets import encode_window, place
from jrc_archive.workers import Workers
from jrc_archive.write.new_medium import NewMedium


def write_group(frames: GroupFrames, header: Header, media: Sequence[NewMedium], workers: Workers) -> None:
    """Each frame is encoded once, for all media that have not failed."""
    group, media = frames.group, [medium for medium in media if not medium.failure]
    packets = [packet for medium in media for packet in medium.packets]

    def write(window: Window) -> None:
        sectors = scratch("expected", (len(packets), len(window.frames), SECTOR // 8))
        encode_window(frames, header, window, place(group, window, packets), sectors)
        for i, medium in enumerate(media):
            medium.write(group, window, sectors[i * header.packets : (i + 1) * header.packets])

    workers.each_window(lambda medium: medium.begin(group), media)
    workers.each_window(write, group.windows() if media else [])


def finish(header: Header, media: Sequence[NewMedium], workers: Workers) -> None:
    """No medium counts as finished before all are durable."""
    workers.each_window(lambda medium: medium.close(header), media)
    for medium in media:
        medium.publish()
