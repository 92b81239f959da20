"""Restoring files from whatever media are at hand."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from jrc_archive.errors import UsageError
from jrc_archive.payload.unpack.extract import Outcome, extract, write_tar
from jrc_archive.read.decode.effort import stages
from jrc_archive.read.decode.scheduler import cluster_at
from jrc_archive.read.open import Archive, open_archive
from jrc_archive.read.packets import Tally
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.read.summary import advice_on_loss, frame_counts, medium_report
from jrc_archive.read.unlock import Passphrase, key_for, needless_passphrase
from jrc_archive.results import Effort, Problem, Progress, RestoreReport
from jrc_archive.storage.location import Location, Locations
from jrc_archive.workers import Workers


def restore(
    media: Locations,
    to: Location | BinaryIO,
    *,
    include: Sequence[str] = (),
    overwrite: bool = False,
    change_names: bool = False,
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
    with Workers(jobs, cluster_at(scheduler)) as workers:
        streams = ArchiveStreams(archive, workers, budgets, progress)
        if isinstance(to, str | os.PathLike):
            outcome = extract(
                streams,
                key,
                Path(to),
                include=include,
                overwrite=overwrite,
                change_names=change_names,
                workers=workers,
            )
        else:
            outcome = write_tar(streams, key, to, include=include, workers=workers)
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
        renamed=outcome.renamed,
        failures=[Problem(path=path, reason=reason) for path, reason in outcome.failures],
    )
    if report.frames.lost or (report.status == "lost" and not report.failures):
        lacking = [
            seen.shortfall for seen in streams.seen.values() if seen.tallies and seen.shortfall is not None
        ]
        report.advice = advice_on_loss(archive, report.missing_volumes, min(lacking, default=None), effort)
    elif outcome.unfit_names:
        report.advice = (
            "Add --change-names to get the files whose names do not fit, or restore onto another disk."
        )
    elif report.conflicts:
        report.advice = "Restore into another folder, or add --overwrite to replace the files that differ."
    elif damaged:
        report.advice = "A medium is damaged. Run `jrc verify` on all media to see how badly."
    return report
