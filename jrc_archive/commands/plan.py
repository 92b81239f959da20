"""What a layout costs and what it survives."""

from contextlib import suppress

from jrc_archive.codec.subsets import media_needed
from jrc_archive.errors import JrcError, UsageError
from jrc_archive.results import Plan
from jrc_archive.write import price, settings
from jrc_archive.write.survival import Design

_PRICES = (1.25, 1.4, 1.7, 3.0)


def plan(
    size: int | str,
    *,
    media: int = 2,
    packets: int | None = None,
    parity: int = 6,
    volume_size: int | str | None = None,
    flips: float = 0,
    sectors: float = 0,
    together: int = 1,
    space: float | None = None,
    any: int | None = None,
) -> Plan:
    """Plan an archive of `size` bytes, which are taken not to compress.

    With `flips` or `sectors` (in percent) and no `packets`, this finds the fewest packets with which any
    `together` media survive that damage on each. With `space` or `any`, it finds the layout that `create` would.
    With none of these, it plans the default of 16 packets, and a few other `prices`.
    """
    data = settings.parse_size(size)
    if not (0 <= flips <= 100 and 0 <= sectors <= 100):
        raise UsageError("--flips and --sectors are in percent. Give 0 to 100.")
    if not 1 <= together <= max(media, 1):
        raise UsageError(f"--together is {together}. Give 1 to the number of --media.")
    ways = packets is not None, bool(flips or sectors), space is not None
    if sum(ways) > 1 or (space is not None and parity != 6):
        raise UsageError(
            "Give one of --packets and --parity, the damage for which to choose them, or --space."
        )
    if any is not None and (any < 1 or packets is not None or together != 1):
        raise UsageError("--any takes a number of media. Leave out --packets and --together.")
    payload = data + data // 4000 + 4096  # with the headers of the chunks
    limit = None if volume_size is None else settings.parse_size(volume_size)

    def design(packets: int, parity: int = parity) -> Design:
        return Design(payload, media, packets, parity, limit)

    def planned(layout: Design, space: float | None = None) -> Plan:
        needed = media_needed(layout.packets, media)
        further = range(needed, media) if needed > 1 else (1, min(2, media), together)
        return Plan(
            size=data,
            media=media,
            packets=layout.packets,
            parity=layout.parity,
            medium_size=layout.medium_size,
            volumes=layout.volumes,
            media_needed=needed,
            survives=list(map(layout.survival, sorted({*further, media}))),
            discs=-(-layout.volumes // settings.volumes_per_disc(limit, layout.packets)),
            space=space,
        )

    def priced(space: float) -> Plan:
        return planned(design(*price.choose(space, payload, media, limit, any or 1)), space)

    if space is not None:
        return priced(space)
    if flips or sectors or any:
        count, shares = any or together, (flips / 100, sectors / 100)
        enough = (p for p in settings.possible_packets(media, count) if design(p).survives(count, *shares))
        if not (packets := next(enough, None)):
            raise JrcError(
                f"No layout lets {count} of {media} media survive that damage. Decode more of them --together, "
                "or raise --parity."
            )
    chosen = planned(design(16 if packets is None else packets))
    for each in _PRICES if packets is None else ():
        with suppress(UsageError):  # too little for volumes this small
            if (other := priced(each)).medium_size <= each * payload:
                chosen.prices.append(other)
    return chosen
