"""Turning counts into the parts of a report, and into advice."""

import math
import os
from collections.abc import Sequence

from jrc_archive.format import names
from jrc_archive.format.layout import SECTOR
from jrc_archive.kernels import Ints
from jrc_archive.read.decode.damaged import Level
from jrc_archive.read.decode.effort import NEEDED
from jrc_archive.read.discs import missing_text
from jrc_archive.read.find.choice import checksum_advice, salvage_command
from jrc_archive.read.find.identify import Place, samples
from jrc_archive.read.inventory import Medium
from jrc_archive.read.open import Archive
from jrc_archive.read.packets import Tally
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.results import FrameCounts, MediumReport, MediumState, Report
from jrc_archive.system.files import long_path

_SAMPLED = 500  # files of a medium, when looking for what salvage would add


def frame_counts(counts: Ints) -> FrameCounts:
    return FrameCounts(**{level.name: int(counts[level]) for level in Level})


def medium_report(archive: Archive, medium: Medium, tally: Tally) -> MediumReport:
    numbers = {volume.medium + 1 for volume in archive.volumes_in(medium.store)}
    state: MediumState = "damaged" if tally.damaged else "intact" if tally.sectors else "unread"
    return MediumReport(
        path=medium.store.location,
        state="unreachable" if medium.unseen else state if numbers else "absent",
        number=min(numbers) if len(numbers) == 1 else None,
        bit_error_rate=float(tally.bit_error_rate),
        missing_share=tally.missing_share if numbers else 1.0,
        bytes_read=medium.store.bytes_read,
    )


def report_on(streams: ArchiveStreams) -> Report:
    """The media as far as they were read. Whether anything is lost depends on what was asked for."""
    archive, tallies = streams.archive, streams.tallies()
    damaged = any(tally.damaged for tally in tallies.values()) or not (archive.header.sizes or archive.alone)
    return Report(
        status="recoverable" if damaged else "intact",
        archive_id=archive.header.archive_id.hex(),
        frames=frame_counts(streams.level_counts()),
        media=[medium_report(archive, medium, tallies[medium.store]) for medium in archive.media],
        missing_volumes=archive.missing_volumes,
        warnings=archive.warnings(),
        advice="A medium is damaged. Run `jrc verify` on all media to see how badly." if damaged else None,
    )


def advice_after(streams: ArchiveStreams, missing: Sequence[int] | None = None) -> str:
    """On the loss that reading has met."""
    missing = streams.archive.missing_volumes if missing is None else missing
    return advice_on_loss(streams.archive, missing, streams.shortfall(), streams.workers.effort)


def _unused(archive: Archive, medium: Medium, *, in_sources: bool) -> str | None:
    """Where a medium seems to hold packets that only `salvage` reads, going by samples of its files."""
    store, used = medium.store, set[tuple[str, Place]]()
    volumes = archive.volumes_in(store)
    for copy in (copy for volume in volumes for copy in (volume, *volume.spares)):
        used.update((file.name, Place(copy.number, packet)) for packet, file in copy.sources.items())
    shifted = {volume.packet_file(packet).name for volume in volumes for packet in volume.shifts}
    sources, known = dict(used), medium.contents.recogniser(archive.header)
    files = [f for f in medium.files if (f.size or 0) >= SECTOR and (in_sources or f.name not in sources)]
    for file in sorted(files, key=lambda file: file.name in sources)[:_SAMPLED]:
        for slot, data in samples(store, file):
            aligned, moved = known.find(data, slot)
            unread = any((file.name, place) not in used for place in aligned)
            if unread or (moved and file.name not in shifted):
                return f"{file.name} in {store.location} holds packets that are out of place"
    if any(len(volume.sources) < len(volume.packets) for volume in volumes):
        top = long_path(store.identity)
        for name in sorted(next(os.walk(top), ("", [], []))[1]):
            below = os.walk(os.path.join(top, name))
            if not names.is_volume_folder(name) and any(files for *_, files in below):
                return f"The files that {store.location} lacks may lie in a subfolder such as {name}"
    return None


def advice_on_loss(archive: Archive, missing_volumes: Sequence[int], worth: float | None, effort: str) -> str:
    """What would bring the rest back. `worth` is the sum of R_c in the worst place of the volumes at hand."""
    if unseen := [medium.store.location for medium in archive.media if medium.unseen]:
        return f"Part of {' and '.join(unseen)} could not be seen, and may be intact. Mend that, and run this again."
    advice = [text for medium in archive.media if (text := checksum_advice(medium))]
    local = [medium for medium in archive.media if not medium.store.remote]
    found = {m.store.location: _unused(archive, m, in_sources=worth is not None) for m in local}
    if unused := [place for place in found if found[place]]:
        advice.append(f"{found[unused[0]]}. Run `{salvage_command(*unused)}`, and name what it writes too.")
    if missing_volumes:
        advice.append(missing_text(archive.header, missing_volumes, archive.last_volume))
    if worth is not None and worth >= NEEDED:
        advice.append("More media are needed: the damage is just past what these can correct.")
    elif worth is not None:
        given = sum(1 for medium in archive.media if not medium.absence)
        intact = math.ceil((NEEDED - worth) / archive.header.packets)
        worn = math.ceil(given * (NEEDED - worth) / worth) if worth >= 1 else 0
        alike = f", or about {worn} as damaged as these" if worn else ""
        advice.append(
            f"More media are needed: in the worst place these are worth {worth:.1f} of the {NEEDED} intact packets "
            f"that a frame takes. Add {intact} intact{alike}. Any other copy or second read helps too."
        )
    if worth is not None and worth > 0.8 * NEEDED and effort != "max":
        advice.append("A longer search may be enough: try --effort max.")
    return " ".join(advice) or "Add the archive's other media, if there are any, and run this again."
