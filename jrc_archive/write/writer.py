"""Writing groups onto new media."""

from collections.abc import Callable, Iterable, Sequence

from jrc_archive.format.frames import GroupFrames
from jrc_archive.format.header import Header
from jrc_archive.format.layout import SECTOR, Layout, Window
from jrc_archive.format.packets import encode_window, place
from jrc_archive.kernels import scratch
from jrc_archive.workers import Workers
from jrc_archive.write.forecast import Forecast
from jrc_archive.write.new_medium import NewMedium
from jrc_archive.write.placement import by_disk, placement_warnings


class Writer:
    """Space is reserved by the header's sizes, or else by the `forecast`, or else as for a stream.

    `volumes` are those that may be written.
    """

    def __init__(
        self,
        media: Sequence[NewMedium],
        workers: Workers,
        volumes: Iterable[int],
        *,
        warn: Callable[[str], None],
        forecast: Forecast | None = None,
    ) -> None:
        self.media, self._workers, self._warn = media, workers, warn
        self._disks = by_disk([medium.files for medium in self.sound], sorted(volumes), forecast, warn)
        for medium in media:
            medium.neighbours = media

    @property
    def sound(self) -> list[NewMedium]:
        return [medium for medium in self.media if not medium.failure]

    def each(self, step: Callable[[NewMedium], None]) -> None:
        """On all media that have not failed, side by side."""
        self._workers.each_window(step, self.sound)

    def write(self, frames: GroupFrames, header: Header) -> None:
        """Each frame is encoded once, for all media."""
        group, media = frames.group, self.sound
        packets = [packet for medium in media for packet in medium.packets]

        def write(window: Window) -> None:
            sectors = scratch("expected", (len(packets), len(window.frames), SECTOR // 8))
            encode_window(frames, header, window, place(group, window, packets), sectors)
            for i, medium in enumerate(media):
                medium.write(group, window, sectors[i * header.packets : (i + 1) * header.packets])

        self.each(lambda medium: medium.turn_to(group.volume))
        for disk in self._disks:
            disk.media = [medium.files for medium in self.sound if medium.files in disk.media]
            disk.prepare(group, header, self._workers.report)
        self.each(lambda medium: medium.begin(group))
        self._workers.each_window(write, group.windows() if media else [])

    def close(self, header: Header) -> None:
        """Make all volumes so far durable, with their small files."""
        for medium in self.media:
            medium.release()
        self.each(lambda medium: medium.close(header))

    def finish(self, header: Header) -> None:
        """No medium counts as finished before all are durable."""
        self.close(header)
        for medium in self.sound:
            medium.publish()
        troubles = {files: disk.trouble for disk in self._disks for files in disk.media}
        layout = Layout(header)
        finished = ((m.store, layout, m.medium, sorted(m.volumes), troubles.get(m.files)) for m in self.sound)
        for warning in placement_warnings(finished):
            self._warn(warning)
