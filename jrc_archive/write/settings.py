"""From what the user asks for to the parameters of a new archive."""

import re
from fractions import Fraction

from jrc_archive.codec.design import MAX_PACKETS, PHASES, media_limit
from jrc_archive.codec.subsets import media_needed
from jrc_archive.errors import UsageError
from jrc_archive.format import companions
from jrc_archive.format.header import MAX_VOLUMES
from jrc_archive.format.layout import MAX_SLOTS, SECTOR, data_frames, frames_that_fit, volume_slots

# What a disc holds; where two kinds share a name, the smaller. Burners format a Blu-ray with spare areas.
_DISCS = {
    "cd": 737_280_000,
    "dvd": 4_700_372_992,
    "dvd-dl": 8_543_666_176,
    "bd": 24_220_008_448,
    "bd-dl": 48_440_016_896,
    "bd-xl": 96_882_130_944,
}
_SIZE = re.compile(r"(\d{1,18}(?:\.\d{0,18})?|\.\d{1,18})\s*(?:([kmgtp])(i?))?b?", re.ASCII)


def parse_size(size: int | str) -> int:
    """Bytes from 25GB, 4.7G, 700MiB, dvd and the like. K, M, G are powers of 1,000; Ki, Mi, Gi of 1,024."""
    text = str(size).strip().lower()
    if text in _DISCS:
        return _DISCS[text]
    if not (match := _SIZE.fullmatch(text)):
        raise UsageError(
            f"{size!r} is not a size. Write it like 25GB, 4.7G or 700MiB, or as {', '.join(_DISCS)}."
        )
    power = " kmgtp".index(match[2] or " ")
    return int(Fraction(match[1]) * (1024 if match[3] else 1000) ** power)


def possible_packets(media: int, together: int) -> list[int]:
    """The numbers of packets, the fewest first, with which any `together` of the media restore."""
    if not 1 <= together <= media:
        raise UsageError(f"--any is {together}. Give 1 to the number of media, which is {media}.")
    fitting = (p for p in range(1, MAX_PACKETS + 1) if media <= media_limit(p, PHASES[-1] if p >= 8 else 1))
    if not (possible := [packets for packets in fitting if media_needed(packets, media) <= together]):
        raise UsageError(f"No layout lets any {together} of {media} media restore. Give fewer media.")
    return possible


def choose_phases(media: int, packets: int, parity: int) -> int:
    """The fewest phases that give every medium its packets. Checks all three numbers."""
    if not 1 <= packets <= MAX_PACKETS:
        raise UsageError(
            f"--packets is {packets}. Give 1 to {MAX_PACKETS}; from 8 on, each medium restores alone."
        )
    if not 0 <= parity <= 100:
        raise UsageError(f"--parity is {parity}. Give 0 to 100 percent.")
    if media < (needed := media_needed(packets, 1)):
        raise UsageError(
            f"With --packets {packets} it takes {needed} media to restore, and there are only "
            f"{media}. Give more media or more packets."
        )
    for phases in PHASES if packets >= 8 else PHASES[:1]:
        if media <= (limit := media_limit(packets, phases)):
            return phases
    raise UsageError(
        f"With --packets {packets} an archive has at most {limit} media. Give fewer media or packets."
    )


def _room(volume_size: int) -> int:
    """Some of a disc is left for its filesystem."""
    return volume_size - min(volume_size // 8, (2 << 20) + volume_size // 1000)


def volumes_per_disc(volume_size: int | None, packets: int) -> int:
    """The fewest volumes that fill a disc, since no file may reach 2 GiB."""
    largest = (size := MAX_SLOTS * SECTOR * packets) + companions.room(size)
    return 1 if volume_size is None else max(1, min(-(-_room(volume_size) // largest), MAX_VOLUMES))


def volume_frames(volume_size: int | None, packets: int, parity: int) -> int:
    """The data frames of a full volume. `volume_size` is that of a disc, which may take several."""
    if volume_size is None:
        return frames_that_fit(MAX_SLOTS, parity)
    share = _room(volume_size) // volumes_per_disc(volume_size, packets)
    frames = frames_that_fit((share - companions.room(share)) // (SECTOR * packets), parity)
    if frames < (fewest := data_frames(1, 1)):
        least = (volume_slots(fewest, parity) * SECTOR * packets + companions.room(0)) * 8 / 7
        raise UsageError(
            f"A volume of {volume_size:,} bytes is too small. Give at least {least / 1e6 + 0.05:.1f}MB."
        )
    return frames
