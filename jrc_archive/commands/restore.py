"""Restoring files from whatever media are at hand."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from jrc_archive.archive.crew import Crew
from jrc_archive.archive.effort import stages
from jrc_archive.archive.opening import Archive, Media, open_archive
from jrc_archive.archive.reporting import advice_on_loss, frame_counts, medium_report
from jrc_archive.archive.streams import ArchiveStreams
from jrc_archive.archive.unlocking import Passphrase, key_for, needless_passphrase
from jrc_archive.errors import UsageError
from jrc_archive.media.location import Location
from jrc_archive.media.reading import Tally
from jrc_archive.payload.unpack import Outcome, extract, write_tar
from jrc_archive.results import Effort, Problem, Progress, RestoreReport


def restore(
    media: Media,
    to: Location | BinaryIO,
    *,
    include: Sequence[str] = (),
    overwrite: bool = False,
    effort: Effort = "normal",
    passphrase: Passphrase = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> RestoreReport:
    """Restore every file that can be verified into the folder `to`, or as a tar stream into a binary file.

    Loss is no exception: look at the report's `status`, `conflicts` and `failures`.
    """
    if to == "":
        raise UsageError("The target has an empty name. Name a folder.")
    budgets, include = stages(effort), [include] if isinstance(include, str) else include
    archive = open_archive(media)
    key = key_for(archive, passphrase)
    with Crew(jobs, scheduler) as crew:
        streams = ArchiveStreams(archive, crew, budgets, progress)
        if isinstance(to, str | os.PathLike):
            outcome = extract(
                streams, key, Path(to), include=include, overwrite=overwrite, pool=crew.chunks, jobs=crew.jobs
            )
        else:
            outcome = write_tar(streams, key, to, include=include, pool=crew.chunks, jobs=crew.jobs)
    report = _report(archive, streams, outcome, effort)
    report.warnings += needless_passphrase(archive, passphrase)
    return report


def _report(archive: Archive, streams: ArchiveStreams, outcome: Outcome, effort: str) -> RestoreReport:
    tallies = {medium.store: Tally() for medium in archive.media}
    for seen in streams.seen.values():
        for store, tally in seen.tallies.items():
            tallies[store].add(tally)
    damaged = any(tally.damaged for tally in tallies.values()) or not archive.header.sizes
    report = RestoreReport(
        status="lost" if not outcome.complete else "recoverable" if damaged else "intact",
        archive_id=archive.header.archive_id.hex(),
        frames=frame_counts(streams.level_counts()),
        media=[medium_report(archive, medium, tallies[medium.store]) for medium in archive.media],
        lost_files=outcome.lost_files,
        missing_volumes=archive.missing_volumes,
        warnings=archive.warnings() + outcome.warnings,
        files=outcome.files,
        size=outcome.size,
        conflicts=outcome.conflicts,
        failures=[Problem(path=path, reason=reason) for path, reason in outcome.failures],
    )
    if report.frames.lost or (report.status == "lost" and not report.failures):
        lacking = [
            seen.shortfall for seen in streams.seen.values() if seen.tallies and seen.shortfall is not None
        ]
        report.advice = advice_on_loss(archive, report.missing_volumes, min(lacking, default=None), effort)
    elif report.conflicts:
        report.advice = "Restore into another folder, or add --overwrite to replace the files that differ."
    elif damaged:
        report.advice = "A medium is damaged. Run `jrc verify` on all media to see how badly."
    return report
