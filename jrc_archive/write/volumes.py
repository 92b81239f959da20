"""Writing the volumes of a new archive, each with the checkpoint from which the job can go on."""

import hashlib
from collections.abc import Iterator

from jrc_archive.errors import JrcError
from jrc_archive.format import names
from jrc_archive.format.frames import GroupFrames
from jrc_archive.format.marker import Job
from jrc_archive.payload.pack.checkpoint import Checkpoint
from jrc_archive.payload.pack.packer import Packer
from jrc_archive.workers import Workers
from jrc_archive.write.groups import GroupCutter
from jrc_archive.write.writer import Writer


class VolumeWriter:
    """It fails once fewer than `needed` media are left."""

    def __init__(self, cutter: GroupCutter, writer: Writer, job: Job, key: bytes | None, needed: int) -> None:
        self._cutter, self._writer, self._key, self._needed = cutter, writer, key, needed
        self._job, self._sealed = job, dict(job.sealed)

    def run(self, packer: Packer, workers: Workers, last: int) -> bool:
        """Stop after the volume `last`, or at the end. Returns whether that was the end."""
        ended = False

        def groups() -> Iterator[tuple[GroupFrames, Checkpoint | None]]:
            nonlocal ended
            for frames, checkpoint in self._cutter.groups():
                ended = frames.group.last
                yield frames, checkpoint
                if checkpoint and frames.group.volume == last:
                    return

        def write(item: tuple[GroupFrames, Checkpoint | None]) -> None:
            frames, checkpoint = item
            frames.complete()
            if self._key and frames.group.volume > 1 and self._job.command == "create":
                self._note_seal(frames)
            if frames.group.last and packer.problems:  # for a run that has only the closing left to do
                self._mark(unread=len(packer.problems))
            self._writer.write(frames, self._cutter.header)
            if checkpoint:
                self._save(checkpoint, frames.group.volume, closes=frames.group.volume == last)
            self._require()

        self._require()
        workers.in_turn(write, groups())
        if ended:
            self._writer.finish(self._cutter.header)
        self._require()
        return ended

    def _note_seal(self, frames: GroupFrames) -> None:
        """A chunk's nonce is its index. So what may have been written once must come out the same, or not at all."""
        number, digest = frames.group.number, hashlib.sha256(frames.final.tobytes()).hexdigest()[:24]
        if number not in self._sealed:
            self._sealed[number] = digest
            self._mark(sealed=tuple(self._sealed.items()))
        elif self._sealed[number] != digest:
            raise JrcError(
                f"The sources of volume {frames.group.volume} have changed since this job was stopped. To seal them "
                "in the place of what was written then would weaken the encryption. Put them back as they were, or "
                "begin again with --start-over."
            )

    def _mark(self, **news: object) -> None:
        self._job = job = self._job._replace(**news)  # type: ignore[arg-type]
        self._writer.each(lambda medium: medium.mark(job))

    def _save(self, checkpoint: Checkpoint, volume: int, *, closes: bool) -> None:
        """Only once the volume is durable on all media."""
        header = self._cutter.header
        if closes:
            self._writer.close(header.for_volume(1, closing=False))
        self._writer.each(lambda medium: medium.turn_to(0))
        self._require()
        checkpoint.media = [medium.medium + 1 for medium in self._writer.sound]
        data, self._sealed = checkpoint.pack(header.archive_id, self._key), {}
        self._writer.each(lambda medium: medium.put(names.checkpoint(volume), data))

    def _require(self) -> None:
        media = self._writer.media
        if len(self._writer.sound) < self._needed:
            failed = (medium for medium in media if medium.failure)
            failures = " ".join(f"Cannot write to {m.store.location}: {m.failure}." for m in failed)
            if self._job.command == "create" and any(medium.volumes for medium in media):
                raise JrcError(f"{failures} Mend that, and the same command goes on.")
            raise JrcError(f"{failures} No archive was made. Mend that or name other media, and run again.")
