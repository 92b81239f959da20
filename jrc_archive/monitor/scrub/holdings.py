"""What each place held according to the history, against what it holds."""

from collections.abc import Iterable, Mapping, Sequence

from jrc_archive.format.header import Header
from jrc_archive.format.layout import Layout
from jrc_archive.monitor.history.records import KnownMedium
from jrc_archive.read.inventory import Medium
from jrc_archive.read.open import Archive
from jrc_archive.storage.store import Store

Shares = set[tuple[int, int | None]]  # volumes, each with the number of its medium


def held_before(known: KnownMedium, layout: Layout) -> Shares:
    volumes = range(1, layout.volumes + 1) if layout.header.sizes else ()
    return {(n, known.number) for n in volumes if any(g.number in known.checks for g in layout.groups(n))}


def held_now(medium: Medium, layout: Layout) -> Shares:
    return {(home.number, home.medium + 1) for home in medium.homes(layout)[0]}


def expect_volumes(media: Sequence[Medium], known: Mapping[Store, KnownMedium], layout: Layout) -> None:
    """Have the volumes that a place has lost count as damage, unless they turn up at another place."""
    before = {medium: held_before(known[medium.store], layout) for medium in media}
    moved = {share for medium in media for share in held_now(medium, layout) - before[medium]}
    for medium in media:
        medium.expected = {volume for volume, _ in before[medium] - moved}


def replaced(archive: Archive, known: Mapping[Store, KnownMedium]) -> dict[Store, str]:
    """The places whose medium has made way for a copy of another, each with a warning."""
    found = {}
    for volumes in archive.volumes.values():
        numbers = {volume.medium + 1 for volume in volumes}
        for volume in volumes:
            store, was = volume.store, known[volume.store].number
            twins = [v.store.location for v in volumes if v.medium == volume.medium and v.store is not store]
            if twins and was and was not in numbers:
                found[store] = (
                    f"{store.location} held medium {was}, and holds a copy of medium {volume.medium + 1} from "
                    f"{twins[0]} instead."
                )
    return found


def renumber(numbers: Mapping[str, int | None], media: Mapping[str, KnownMedium]) -> None:
    """Note which medium each path holds. Media may change places, but the history lets go of none."""
    after = {path: numbers.get(path) or medium.number for path, medium in media.items()}
    taken = {medium.number for medium in media.values()}
    for path, medium in media.items():
        if medium.number is None or medium.number in after.values() or after[path] not in taken:
            medium.number = after[path]


def never_seen(header: Header, media: Iterable[KnownMedium]) -> list[str]:
    count = len({medium.number for medium in media if medium.seen})
    warning = f"It was written to {header.media} media, of which the history knows {count}."
    return [warning] if count < header.media else []
