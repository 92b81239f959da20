"""Restoring files from whatever media are at hand."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from jrc_archive.commands.one_drive import ask_for_discs, at_hand
from jrc_archive.errors import UsageError
from jrc_archive.payload.globs import selected
from jrc_archive.payload.unpack.discs.run import extract_part
from jrc_archive.payload.unpack.extract import extract, write_tar
from jrc_archive.payload.unpack.outcome import Outcome
from jrc_archive.read.decode.cluster import cluster_at
from jrc_archive.read.open import open_archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.read.summary import advice_after, report_on
from jrc_archive.read.unlock import Passphrase, key_for
from jrc_archive.results import Effort, Problem, Progress, Report, RestoreReport
from jrc_archive.storage.location import Location, Locations, as_list, local_folder
from jrc_archive.workers import Workers


def restore(
    media: Locations,
    to: Location | BinaryIO,
    *,
    include: Sequence[str] = (),
    files: Locations | None = None,
    overwrite: bool = False,
    change_names: bool = False,
    disc_by_disc: bool = False,
    quick: bool = False,
    effort: Effort = "normal",
    passphrase: Passphrase = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> RestoreReport:
    """Restore every file that can be verified into the folder `to`, or as a tar stream into a binary file.

    `include` takes patterns, and `files` paths as they are.
    Loss is no exception: look at the report's `status`, `conflicts` and `failures`. With `disc_by_disc`, call it
    for one disc after the other until `discs_needed` is empty. `quick` passes over what is in the target with the
    right size and time.
    """
    to = local_folder(to) if isinstance(to, str | os.PathLike) else to
    if disc_by_disc and not isinstance(to, str):
        raise UsageError("A tar stream cannot be written disc by disc. Name a folder.")
    if quick and (disc_by_disc or not isinstance(to, str)):
        raise UsageError("--quick looks into a folder, and --disc-by-disc does so by itself. Leave it out.")
    include = selected(include, None if files is None else as_list(files))
    archive = open_archive(media, alone=disc_by_disc)
    key = key_for(archive, passphrase)
    with Workers(jobs, effort, progress, cluster_at(scheduler)) as workers:
        streams = ArchiveStreams(archive, workers, key)
        options = {"overwrite": overwrite, "change_names": change_names}
        if not isinstance(to, str):
            outcome = write_tar(streams, to, include)
        elif disc_by_disc:
            outcome, needed, wants_catalog = extract_part(
                streams, Path(to), at_hand(archive), include=include, **options
            )
        else:
            outcome = extract(streams, Path(to), include, quick=quick, **options)
    report = _report(report_on(streams), outcome)
    if disc_by_disc:
        ask_for_discs(report, streams, needed, wants_catalog=wants_catalog)
    elif (report.frames.lost and (outcome.needs is None or outcome.lost_files)) or (
        report.status == "lost" and not report.failures
    ):
        missing = report.missing_volumes
        if outcome.needs is not None:
            volumes = {number for span in outcome.needs for number in archive.layout.volumes_of(*span)}
            missing = sorted(volumes.intersection(missing))
        report.advice = advice_after(streams, missing)
        if missing and archive.header.folders and isinstance(to, str):
            report.advice += " With only one drive, add --disc-by-disc."
    return report


def _report(read: Report, outcome: Outcome) -> RestoreReport:
    read.status = read.status if outcome.complete else "lost"
    read.lost_files, read.warnings = outcome.lost_files, read.warnings + outcome.warnings
    report = RestoreReport(
        **vars(read),
        files=outcome.files,
        size=outcome.size,
        conflicts=outcome.conflicts,
        renamed=outcome.renamed,
        failures=[Problem(path=path, reason=reason) for path, reason in outcome.failures],
    )
    if outcome.unfit_names:
        report.advice = (
            "Add --change-names to get the files whose names do not fit, or restore onto another disk."
        )
    elif report.conflicts:
        report.advice = "Restore into another folder, or add --overwrite to replace the files that differ."
    return report
