"""One run of a create: writing or going on, completing media that fell behind, and the report."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import BinaryIO

from jrc_archive.check.copy import Copying
from jrc_archive.codec.subsets import media_needed
from jrc_archive.format import discs, names
from jrc_archive.format.companions import medium_size
from jrc_archive.format.header import MAX_VOLUMES, Header
from jrc_archive.format.layout import Layout
from jrc_archive.payload.pack.packer import Packer
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.payload.parse.catalog import Catalog
from jrc_archive.read.inventory import Medium
from jrc_archive.read.open import Archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.results import CreateReport, Problem
from jrc_archive.storage.store import Store
from jrc_archive.workers import Meter, Workers
from jrc_archive.write.forecast import Forecast
from jrc_archive.write.groups import Feed, GroupCutter
from jrc_archive.write.job import Standing
from jrc_archive.write.new_medium import NewMedium
from jrc_archive.write.volumes import VolumeWriter
from jrc_archive.write.writer import Writer


class Creation:
    def __init__(
        self,
        stores: list[Store],
        standing: Standing,
        workers: Workers,
        on_warning: Callable[[str], None] | None,
    ) -> None:
        self._stores, self._standing, self._workers, self._on_warning = stores, standing, workers, on_warning
        self._header, self._last = standing.header, 0  # the last volume that is written
        self._behind = [m.store for m in standing.media if m.marked or m not in standing.finished]
        self._files = self._size = self._stored = 0
        self._unread, self._failed, self._warnings = list[Problem](), dict[Store, str](), list[str]()

    def _warn(self, warning: str) -> None:
        self._warnings.append(warning)
        if self._on_warning:
            self._on_warning(warning)

    def write(
        self,
        inputs: Sources | BinaryIO,
        archive_id: bytes,
        new_header: Callable[[bytes, int], Header],
        ahead: int,
        disc_by_disc: bool,
    ) -> None:
        standing, workers, after = self._standing, self._workers, self._standing.volume
        numbers, meter = standing.going_on(disc_by_disc=disc_by_disc), Meter(workers.progress, None)
        archive_id = standing.header.archive_id if standing.header else archive_id
        packer = Packer(inputs, archive_id=archive_id, key=standing.key, workers=workers, progress=meter.add)
        if after:
            packer.go_on(standing.checkpoints())
            self._warn(f"Going on after volume {after}. Files that were passed are not looked at again.")
        forecast = Forecast(inputs, packer) if isinstance(inputs, Sources) else None
        feed = Feed(packer, 0 if after else ahead)
        header = standing.header or new_header(archive_id, feed.size)
        job = standing.job._replace(archive=archive_id.hex(), header=header.pack().hex())
        per_disc = discs.volumes_per_disc(header)
        last = (after // per_disc + 1) * per_disc if disc_by_disc else MAX_VOLUMES + 1
        with ExitStack() as targets:
            media = [NewMedium(self._stores[n - 1], header, job._replace(medium=n), workers) for n in numbers]
            for medium in media:
                targets.enter_context(medium.claimed(start_over=standing.start_over, after=after))
                if after and not medium.failure and not medium.door.has(names.checkpoint(after)):
                    medium.put(names.checkpoint(after), standing.checkpoint_file(after)[0])
            meter.total = forecast.measure.content if workers.progress and forecast else None
            cutter = GroupCutter(header, feed, after, checkpoints=forecast is not None)
            volumes = range(after + 1, min(last, MAX_VOLUMES) + 1)
            writer = Writer(media, workers, volumes, warn=self._warn, forecast=forecast)
            needed = len(media) if disc_by_disc else media_needed(header.packets, header.media)
            ended = VolumeWriter(cutter, writer, job, standing.key, needed).run(packer, workers, last)
        self._header, self._last = (cutter.header, 0) if ended else (header, last)
        self._behind = [store for number, store in enumerate(self._stores, 1) if number not in numbers]
        self._failed = {medium.store: medium.failure for medium in media if medium.failure}
        self._files, self._size, self._stored = packer.files, packer.size, packer.stored[0]
        self._unread = [Problem(path=path, reason=reason) for path, reason in dict.fromkeys(packer.problems)]
        self._warnings += dict.fromkeys(packer.warnings)

    def _written(self) -> Archive:
        stores = (store for store in self._stores if store not in self._failed)
        media = [medium for medium in map(Medium, stores) if medium.finished and not medium.absence]
        return Archive(media, self._header, alone=True)

    def count_files(self) -> None:
        """Of an archive that an earlier run has written to its end."""
        streams = ArchiveStreams(self._written(), self._workers, self._standing.key)
        for row in Catalog(streams):
            self._files += row.kind not in ("folder", "void")
            self._size += row.size * (row.kind == "file")
        if count := self._standing.job.unread:
            self._unread = [Problem(path=f"{count} of the sources", reason="`jrc compare` names them")]

    def close(self) -> CreateReport:
        """Media that had fallen behind are completed from the others."""
        header = self._header
        assert header
        if header.sizes and self._behind:
            numbers = [self._stores.index(store) + 1 for store in self._behind]
            copying = Copying(self._written(), self._behind, numbers, self._workers, job=self._standing.job)
            media = copying.run(numbers, derive=False, warn=self._warn)
            self._failed |= {medium.store: medium.failure for medium in media if medium.failure}
        elif self._behind:
            self._failed |= dict.fromkeys(self._behind, "it has failed in an earlier run")
        volumes = self._last or Layout(header).volumes
        return CreateReport(
            archive_id=header.archive_id.hex(),
            files=self._files,
            size=self._size,
            payload_size=header.sizes[0] if header.sizes else self._stored,
            medium_size=medium_size(header, volumes),
            volumes=volumes,
            discs=discs.disc_of(header, volumes),
            media=[store.location for store in self._stores if store not in self._failed],
            media_needed=media_needed(header.packets, header.media),
            failed_media=[Problem(path=store.location, reason=why) for store, why in self._failed.items()],
            unread_sources=self._unread,
            warnings=self._warnings,
            complete=header.sizes is not None,
        )
