"""Writing groups onto new media."""

from collections.abc import Iterable, Sequence

from jrc_archive.format.frames import GroupFrames
from jrc_archive.format.header import MAX_VOLUMES, Header
from jrc_archive.format.layout import SECTOR, Layout, Window
from jrc_archive.format.packets import encode_window, place
from jrc_archive.kernels import scratch
from jrc_archive.results import Progress
from jrc_archive.workers import Workers
from jrc_archive.write.forecast import Forecast
from jrc_archive.write.new_medium import NewMedium
from jrc_archive.write.placement import by_disk, placement_warnings


class Writer:
    """Space is reserved by the header's sizes, or else by the `forecast`, or else as for a stream.

    `volumes` are those that will be written, if not all. `progress` hears of reserving where that takes time.
    """

    def __init__(
        self,
        media: Sequence[NewMedium],
        workers: Workers,
        *,
        forecast: Forecast | None = None,
        volumes: Iterable[int] | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._media, self._workers, self._forecast, self._progress = media, workers, forecast, progress
        self._volumes = range(1, MAX_VOLUMES + 1) if volumes is None else sorted(volumes)
        self._disks = by_disk([medium.files for medium in media if not medium.failure])
        for medium in media:
            medium.neighbours = media

    def write(self, frames: GroupFrames, header: Header) -> None:
        """Each frame is encoded once, for all media that have not failed."""
        group, media = frames.group, [medium for medium in self._media if not medium.failure]
        packets = [packet for medium in media for packet in medium.packets]

        def write(window: Window) -> None:
            sectors = scratch("expected", (len(packets), len(window.frames), SECTOR // 8))
            encode_window(frames, header, window, place(group, window, packets), sectors)
            for i, medium in enumerate(media):
                medium.write(group, window, sectors[i * header.packets : (i + 1) * header.packets])

        self._workers.each_window(lambda medium: medium.turn_to(group.volume), media)
        for disk in self._disks:
            disk.media = [m.files for m in media if m.files in disk.media and not m.failure]
            disk.prepare(group, self._volumes, header, self._forecast, self._reserving)
        self._workers.each_window(lambda medium: medium.begin(group), media)
        self._workers.each_window(write, group.windows() if media else [])

    def _reserving(self, done: int, total: int | None) -> None:
        self._workers.each_window(bool, [done])  # raises once the command is interrupted
        if self._progress:
            self._progress(done, total)

    def finish(self, header: Header) -> list[str]:
        """No medium counts as finished before all are durable. Returns warnings about their placement."""
        for medium in self._media:
            medium.release()
        self._workers.each_window(lambda medium: medium.close(header), self._media)
        for medium in self._media:
            medium.publish()
        troubles = {files: disk.trouble for disk in self._disks for files in disk.media}
        finished, layout = (medium for medium in self._media if not medium.failure), Layout(header)
        return placement_warnings(
            (m.store, layout, m.medium, sorted(m.volumes), troubles.get(m.files)) for m in finished
        )
