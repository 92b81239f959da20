"""Which volumes each place should hold, and which discs to fetch for those that none does."""

from collections import Counter
from collections.abc import Iterable, Sequence

from jrc_archive.format.discs import disc_of, folder_of
from jrc_archive.format.header import Header
from jrc_archive.format.layout import BODY, Layout
from jrc_archive.ranges import Ranges
from jrc_archive.read.inventory import Home, Medium


def homes_due(media: Sequence[Medium], layout: Layout, *, alone: bool) -> dict[Medium, list[Home]]:
    """For each place the volumes that it holds, and those that it has lost. With `alone`, each is a disc."""
    header, found = layout.header, {medium: medium.homes(layout) for medium in media}
    homes = {medium: held for medium, (held, _) in found.items()}
    for medium, (_, misplaced) in found.items():
        anywhere = {home.number for held in homes.values() for home in held}
        homes[medium] += [home for home in misplaced if home.number not in anywhere]
    if not header.sizes:
        return homes
    numbers = {medium: {home.number for home in held} for medium, held in homes.items() if held}
    discs = {medium: {disc_of(header, number) for number in held} for medium, held in numbers.items()}
    usual = {m: Counter(home.medium for home in homes[m]).most_common(1)[0][0] for m in numbers}
    singles = {medium for medium in numbers if header.folders and len(discs[medium]) == 1}
    everything = set(range(1, layout.volumes + 1))
    with_payload = set(layout.volumes_of(0, max(header.sizes[0], BODY)))
    for medium, held in numbers.items():
        due = {n for n in everything if disc_of(header, n) in discs[medium] or n in medium.expected}
        foldered = any(home.folder for home in homes[medium])
        apart = (other for other in numbers if held.isdisjoint(numbers[other]))
        partners = [other for other in apart if usual[other] == usual[medium] or {medium, other} <= singles]
        # One disc's folder, beside a whole medium or with all of the payload, is taken for what is left of one.
        remains = foldered and not partners and (len(singles) < len(numbers) or with_payload <= held)
        if not alone and (medium not in singles or remains):
            due |= everything.difference(*(numbers[other] for other in partners))
        for number in sorted(due - held):
            homes[medium].append(Home(number, folder_of(header, number) * foldered, usual[medium]))
        held |= due
    return homes


def spell(numbers: Iterable[int]) -> str:
    """1, 3 to 7"""
    spans = (range(*span) for span in Ranges((number, number + 1) for number in numbers))
    return ", ".join(f"{s[0]} to {s[-1]}" if len(s) > 2 else ", ".join(map(str, s)) for s in spans)


def name_discs(header: Header, volumes: Iterable[int]) -> str:
    """The discs that hold some volumes: "disc 2 (vol0002)" or "discs 1, 3 to 7"."""
    discs = {disc_of(header, volume): volume for volume in volumes}
    if len(discs) != 1:
        return f"discs {spell(discs)}"
    ((disc, volume),) = discs.items()
    return f"disc {disc} ({folder_of(header, volume)[:-1]})"


def missing_text(header: Header, volumes: Sequence[int], last: int) -> str:
    """Which volumes are missing, and what to fetch."""
    which = f"Volumes {spell(volumes)} of {last} are" if volumes[1:] else f"Volume {volumes[0]} of {last} is"
    if not header.folders:
        return f"{which} missing. Name the folder of each, from any medium."
    discs = name_discs(header, volumes)
    return f"{which} missing. Fetch {discs}, of any medium, and name each with the others."
