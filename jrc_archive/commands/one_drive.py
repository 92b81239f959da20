"""What restore and compare share when they take one disc at a time."""

from jrc_archive.format.discs import disc_of
from jrc_archive.format.layout import BODY
from jrc_archive.ranges import ENDLESS, Ranges
from jrc_archive.read.discs import name_discs
from jrc_archive.read.open import Archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.read.summary import advice_after
from jrc_archive.results import CompareReport, RestoreReport


def at_hand(archive: Archive) -> Ranges:
    size = archive.header.volume_frames * BODY
    return Ranges(((n - 1) * size, n * size) for n in archive.volumes.keys() - set(archive.missing_volumes))


def ask_for_discs(
    report: RestoreReport | CompareReport,
    streams: ArchiveStreams,
    needed: Ranges,
    *,
    wants_catalog: bool = False,
) -> None:
    archive, header, volumes, endless = streams.archive, streams.archive.header, set[int](), False
    for start, stop in needed:
        if endless := stop == ENDLESS:
            stop = max([start, *(end for _, end in at_hand(archive))]) + 1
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
            advice_after(streams, []) if streams.shortfall() is not None else "",
        ]
    else:
        advice.append("Run the same command with each, in any order.")
    if wants_catalog and header.sizes and len(report.discs_needed) > 1:
        listed = archive.layout.volumes_of(header.sizes[0], header.sizes[0] + header.sizes[1] + BODY)
        advice.append(f"Take {name_discs(header, listed)} first: its file list may spare you others.")
    report.advice = " ".join(filter(None, [*advice, report.advice if not damaged else None]))
