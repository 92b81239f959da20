"""Writing media of an archive anew from others, and going on where an earlier run has stopped."""

import contextlib
from collections.abc import Callable, Sequence

from jrc_archive.change.target import goes_on, leftovers, preview
from jrc_archive.check.catalog import supply
from jrc_archive.check.heal import clear_drafts, looks_whole
from jrc_archive.errors import DataLostError, JrcError, cause
from jrc_archive.format.frames import GroupFrames
from jrc_archive.format.layout import BODY, Group
from jrc_archive.format.marker import Job
from jrc_archive.read.group import GroupReader
from jrc_archive.read.inventory import Medium
from jrc_archive.read.open import Archive
from jrc_archive.storage.store import Store
from jrc_archive.workers import Meter, Workers
from jrc_archive.write.new_medium import NewMedium
from jrc_archive.write.writer import Writer


class Copying:
    """Making one refuses unfit targets and changes nothing. What they hold so far is a part of the `source`.

    `job` is that of a create which is being completed.
    """

    def __init__(
        self,
        archive: Archive,
        targets: Sequence[Store],
        numbers: Sequence[int],
        workers: Workers,
        *,
        start_over: bool = False,
        job: Job | None = None,
    ) -> None:
        self._targets, self._workers, self._start_over = targets, workers, start_over
        archive_id, closed = archive.header.archive_id.hex(), archive.header.sizes is not None
        self._job = (job or Job())._replace(command="repair", archive=archive_id, closed=closed)
        self.numbers = list(numbers) or [0] * len(targets)  # 0 where that is still open
        begun, finished = [], []
        for i, store in enumerate(targets):
            job = self._job._replace(medium=self.numbers[i])
            leftovers(medium := preview(store), job, start_over=start_over)
            if goes_on(medium, job) and not start_over:
                self.numbers[i] = medium.job.medium
                begun.append(medium)
                finished.append({v.number for v in medium.volumes(archive.layout) if not v.misfits})
        self._done = set.intersection(*finished) if len(finished) == len(targets) else set()
        self.source = Archive(archive.media, archive.header, alone=archive.alone, helpers=begun)

    def groups(self, *, derive: bool = False) -> list[Group]:
        """Those still to be written. With `derive`, also those that no file reaches."""
        groups_of = self.source.layout.groups if derive else self.source.groups_of
        numbers = (number for number in self.source.volumes if number not in self._done)
        return [group for number in numbers for group in groups_of(number)]

    def run(self, numbers: Sequence[int], *, derive: bool, warn: Callable[[str], None]) -> list[NewMedium]:
        """Each medium has a `failure` unless it reads back whole."""
        header, groups, workers = self.source.header, self.groups(derive=derive), self._workers
        places = zip(self._targets, numbers, strict=True)
        media = [NewMedium(store, header, self._job._replace(medium=n), workers) for store, n in places]
        with contextlib.ExitStack() as stack:
            for medium in media:
                stack.enter_context(medium.claimed(start_over=self._start_over))
            writer = Writer(media, workers, {group.volume for group in groups}, warn=warn)
            meter = Meter(workers.progress, BODY * sum(group.data for group in groups))
            for frames in workers.each_group(self._recover, groups):
                if not writer.sound:
                    break
                writer.write(frames, header)
                meter.add(BODY * frames.group.data)
            writer.finish(header)
            for medium in writer.sound:
                medium.failure = self._read_back(medium)
        return media

    def _recover(self, group: Group) -> GroupFrames:
        source = self.source
        frames = GroupFrames(group, source.code)
        if volumes := source.volumes[group.volume]:
            reader = GroupReader(source, group, volumes, self._workers)
            frames = reader.frames
            if reader.recover():
                frames.complete()
        if not supply(frames, source, self._workers):
            for medium in source.media:
                medium.require_seen()
            raise DataLostError(
                "The media decayed while they were read, so no new one was finished. Try again."
            )
        return frames

    def _read_back(self, new: NewMedium) -> str | None:
        """What is wrong with a medium that was just written, if anything."""
        try:
            medium = Medium(new.store)
            medium.expected = new.volumes
            written = Archive([medium], self.source.header, alone=True)
            volumes = written.volumes_in(new.store)
            proof = new.door.enter(medium, written.header, volumes, self._workers)
            if looks_whole(written, new.store) and all(map(proof.reads_back, volumes)):
                clear_drafts(new.door, proof)
                return None
        except (JrcError, OSError) as error:
            return f"it cannot be read back: {cause(error)}".rstrip(".")
        return "it reads back damaged, so do not rely on it; repair it together with the others, or use another disk"
