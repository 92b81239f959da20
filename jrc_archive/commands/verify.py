"""Checking media without writing to them."""

from jrc_archive.check.archive import examine
from jrc_archive.payload.unpack.extract import check
from jrc_archive.read.decode.cluster import cluster_at
from jrc_archive.read.open import Archive, open_archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.read.unlock import Passphrase, key_for
from jrc_archive.results import Effort, Progress, VerifyReport
from jrc_archive.storage.location import Locations
from jrc_archive.system.shell import command_line
from jrc_archive.workers import Workers
from jrc_archive.write.holes import largest_hole


def verify(
    media: Locations,
    *,
    deep: bool = False,
    alone: bool = False,
    effort: Effort = "normal",
    passphrase: Passphrase = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> VerifyReport:
    """Check every byte of every medium, and decode where there is damage. `deep` also hashes every chunk.

    `alone` judges only the discs at hand, so that the absence of the others is no loss.
    A passphrase is needed only to name the lost files of an encrypted archive, and for `deep` to open them.
    """
    archive = open_archive(media, alone=alone, unfinished=False)
    key = key_for(archive, passphrase, required=False)
    with Workers(jobs, effort, progress, cluster_at(scheduler)) as workers:
        report = examine(archive, archive.groups(), workers).report(key)
        _add_holes(archive, report)
        if deep and alone and archive.missing_volumes:
            report.warnings.append("No chunk was hashed: --deep takes all volumes at once.")
        elif deep:
            encrypted = archive.header.key_record is not None
            outcome = check(ArchiveStreams(archive, workers, key), encrypted=encrypted)
            report.warnings += outcome.warnings
            report.lost_files = list(dict.fromkeys(report.lost_files + outcome.lost_files))
            if not outcome.complete and report.status != "lost":
                report.status = "lost"
                report.advice = (
                    "Some chunks fail their hashes although their frames decode, so they were written wrongly. "
                    "Restore what you can, and create the archive again from the originals."
                )
    return report


def _add_holes(archive: Archive, report: VerifyReport) -> None:
    """The largest hole that each medium survives as its files lie, and how to mend one that lies badly."""
    for medium, found in zip(archive.media, report.media, strict=True):
        volumes = archive.volumes_in(medium.store)
        if any(len(volume.sources) < len(volume.packets) for volume in volumes):
            continue
        files = {(v.number, packet): file.name for v in volumes for packet, file in v.sources.items()}
        if found.number and (hole := largest_hole(medium.store, archive.layout, files)):
            found.largest_hole = hole.share
            if hole.badly_placed:
                mend = ["jrc", "repair", found.path, "--to", "NEW_MEDIUM", "--number", str(found.number)]
                report.warnings.append(
                    f"The files of {found.path} lie interleaved on their disk, so it survives one hole of only "
                    f"{hole}. Write it anew, laid out well, with: {command_line(mend)}"
                )
