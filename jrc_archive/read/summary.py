"""Turning counts into the parts of a report, and into advice."""

import math
from collections.abc import Sequence

from jrc_archive.codec.compiled import Ints
from jrc_archive.read.decode.damaged import Level
from jrc_archive.read.decode.effort import NEEDED
from jrc_archive.read.inventory import Medium
from jrc_archive.read.open import Archive
from jrc_archive.read.packets import Tally
from jrc_archive.results import FrameCounts, MediumReport, MediumState


def frame_counts(counts: Ints) -> FrameCounts:
    return FrameCounts(**{level.name: int(counts[level]) for level in Level})


def medium_report(archive: Archive, medium: Medium, tally: Tally) -> MediumReport:
    numbers = {volume.medium + 1 for volume in archive.volumes_in(medium.store)}
    state: MediumState = "damaged" if tally.damaged else "intact" if tally.sectors else "unread"
    return MediumReport(
        path=medium.store.location,
        state=state if numbers else "absent",
        number=min(numbers) if len(numbers) == 1 else None,
        bit_error_rate=float(tally.bit_error_rate),
        missing_share=tally.missing_share if numbers else 1.0,
        bytes_read=medium.store.bytes_read,
    )


def spell(numbers: Sequence[int]) -> str:
    """1, 3 to 7"""
    present, spans = set(numbers), []
    for first in (n for n in numbers if n - 1 not in present):
        last = first
        while last + 1 in present:
            last += 1
        spans.append(f"{first}" if first == last else f"{first}{', ' if last == first + 1 else ' to '}{last}")
    return ", ".join(spans)


def advice_on_loss(archive: Archive, missing_volumes: Sequence[int], worth: float | None, effort: str) -> str:
    """What would bring the rest back. `worth` is the sum of R_c in the worst place of the volumes at hand."""
    advice = []
    if missing_volumes:
        which = f"Volumes {spell(missing_volumes)} of {archive.last_volume} are"
        if len(missing_volumes) == 1:
            which = f"Volume {missing_volumes[0]} of {archive.last_volume} is"
        advice.append(f"{which} missing. Name the folder of each, from any medium.")
    if worth is not None and worth >= NEEDED:
        advice.append("More media are needed: the damage is just past what these can correct.")
    elif worth is not None:
        given = sum(1 for medium in archive.media if not medium.absence)
        intact = math.ceil((NEEDED - worth) / archive.header.packets)
        alike = (
            f", or about {math.ceil(given * (NEEDED - worth) / worth)} as damaged as these"
            if worth >= 1
            else ""
        )
        advice.append(
            f"More media are needed: in the worst place these are worth {worth:.1f} of the {NEEDED} intact packets "
            f"that a frame takes. Add {intact} intact{alike}. Any other copy or second read helps too."
        )
    if worth is not None and worth > 0.8 * NEEDED and effort != "max":
        advice.append("A longer search may be enough: try --effort max.")
    return " ".join(advice) or "Add the archive's other media, if there are any, and run this again."
