"""Restoring files from whatever media are at hand."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from jrc_archive.errors import UsageError
from jrc_archive.format.discs import disc_of
from jrc_archive.format.layout import BODY
from jrc_archive.payload.unpack.discs.run import Standing, extract_part
from jrc_archive.payload.unpack.extract import extract, write_tar
from jrc_archive.payload.unpack.outcome import Outcome
from jrc_archive.ranges import ENDLESS, Ranges
from jrc_archive.read.decode.effort import stages
from jrc_archive.read.decode.scheduler import cluster_at
from jrc_archive.read.discs import name_discs
from jrc_archive.read.open import Archive, open_archive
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
    disc_by_disc: bool = False,
    quick: bool = False,
    effort: Effort = "normal",
    passphrase: Passphrase = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> RestoreReport:
    """Restore every file that can be verified into the folder `to`, or as a tar stream into a binary file.

    Loss is no exception: look at the report's `status`, `conflicts` and `failures`. With `disc_by_disc`, call it
    for one disc after the other until `discs_needed` is empty. `quick` passes over what is in the target with the
    right size and time.
    """
    if to == "":
        raise UsageError("The target has an empty name. Name a folder.")
    if disc_by_disc and not isinstance(to, str | os.PathLike):
        raise UsageError("A tar stream cannot be written disc by disc. Name a folder.")
    if quick and (disc_by_disc or not isinstance(to, str | os.PathLike)):
        raise UsageError("--quick looks into a folder, and --disc-by-disc does so by itself. Leave it out.")
    budgets, include = stages(effort), [include] if isinstance(include, str) else include
    archive = open_archive(media, alone=disc_by_disc)
    key = key_for(archive, passphrase)
    with Workers(jobs, cluster_at(scheduler)) as workers:
        streams = ArchiveStreams(archive, workers, budgets, progress)
        options = {"overwrite": overwrite, "change_names": change_names}
        if not isinstance(to, str | os.PathLike):
            outcome = write_tar(streams, key, to, include=include, workers=workers)
        elif disc_by_disc:
            standing = extract_part(
                streams, key, Path(to), _at_hand(archive), include=include, workers=workers, **options
            )
            outcome = standing.outcome
        else:
            outcome = extract(
                streams, key, Path(to), include=include, quick=quick, workers=workers, **options
            )
    report = _report(archive, streams, outcome)
    if disc_by_disc:
        _ask_for_discs(report, archive, streams, standing, effort)
    elif report.frames.lost or (report.status == "lost" and not report.failures):
        report.advice = advice_on_loss(archive, report.missing_volumes, streams.shortfall(), effort)
        if report.missing_volumes and archive.header.folders and isinstance(to, str | os.PathLike):
            report.advice += " With only one drive, add --disc-by-disc."
    report.warnings += needless_passphrase(archive, passphrase)
    return report


def _report(archive: Archive, streams: ArchiveStreams, outcome: Outcome) -> RestoreReport:
    tallies = streams.tallies()
    damaged = any(tally.damaged for tally in tallies.values()) or not (archive.header.sizes or archive.alone)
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
    if outcome.unfit_names:
        report.advice = (
            "Add --change-names to get the files whose names do not fit, or restore onto another disk."
        )
    elif report.conflicts:
        report.advice = "Restore into another folder, or add --overwrite to replace the files that differ."
    elif damaged:
        report.advice = "A medium is damaged. Run `jrc verify` on all media to see how badly."
    return report


def _at_hand(archive: Archive) -> Ranges:
    size = archive.header.volume_frames * BODY
    return Ranges(((n - 1) * size, n * size) for n in archive.volumes.keys() - set(archive.missing_volumes))


def _ask_for_discs(
    report: RestoreReport, archive: Archive, streams: ArchiveStreams, standing: Standing, effort: str
) -> None:
    header, volumes, endless = archive.header, set[int](), False
    for start, stop in standing.needed:
        if endless := stop == ENDLESS:
            stop = max([start, *(end for _, end in _at_hand(archive))]) + 1
        volumes.update(archive.layout.volumes_of(start, stop))
    report.missing_volumes = sorted(volumes)
    report.discs_needed = sorted({disc_of(header, volume) for volume in volumes})
    if not volumes:
        return
    advice = [f"Still needed: {name_discs(header, volumes)}{', and any after that' if endless else ''}."]
    if damaged := volumes.intersection(archive.volumes).difference(archive.missing_volumes):
        advice += [
            f"Part of {name_discs(header, damaged)} is beyond correction. Give that disc of another medium. If no "
            "disc is enough alone, copy them into folders and name those together.",
            advice_on_loss(archive, [], streams.shortfall(), effort)
            if streams.shortfall() is not None
            else "",
        ]
    else:
        advice.append("Run the same command with each, in any order.")
    if standing.wants_catalog and header.sizes and len(report.discs_needed) > 1:
        listed = archive.layout.volumes_of(header.sizes[0], header.sizes[0] + header.sizes[1] + BODY)
        advice.append(f"Take {name_discs(header, listed)} first: its file list may spare you others.")
    report.advice = " ".join(filter(None, [*advice, report.advice if not damaged else None]))
