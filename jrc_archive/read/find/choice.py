"""Which archive the media named are of, and its header."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from jrc_archive.errors import NoArchiveError
from jrc_archive.format.header import Header
from jrc_archive.kernels import Bytes
from jrc_archive.read.decode.effort import NEEDED
from jrc_archive.read.find.headers import vote
from jrc_archive.read.inventory import Medium
from jrc_archive.system.shell import command_line


def agreed_header(media: Sequence[Medium]) -> Header:
    """With the sizes, if any copy or any vote across the media has them."""
    for search in _vote_together, _search_deeply, _vote_together:
        if (header := _choose(media)) and header.sizes:
            return header
        search(media)
    if not (header := _choose(media)):
        raise NoArchiveError(" ".join(map(why_none, media)))
    return header


def _search_deeply(media: Sequence[Medium]) -> None:
    for medium in media:
        if not (medium.marked and medium.contents.seen):  # its end is not written yet
            medium.contents.search_deeply()


def _vote_together(media: Sequence[Medium]) -> None:
    pooled = defaultdict[int, list[Bytes]](list)
    for medium in media:
        for volume, sectors in medium.contents.reader.undecided.items():
            pooled[volume] += sectors
    for volume, sectors in pooled.items():
        for header in vote(sectors):
            for medium in media:
                if medium.contents.reader.undecided.get(volume):
                    medium.contents.learn(header)


def _choose(media: Sequence[Medium]) -> Header | None:
    """A few stray files do not count, but a medium that holds only another archive is an error."""
    claims = [(header, medium) for medium in media for header in medium.headers()]
    if len({header.archive_id for header, _ in claims}) > 1:
        weights = [medium.contents.weight(header).packets for header, medium in claims]
        for least in min(NEEDED, *(header.packets for header, _ in claims)), 1:
            if strong := [claim for claim, weight in zip(claims, weights, strict=True) if weight >= least]:
                claims = strong
                break
        common = [c for c in claims if all(m.contents.weight(c[0]).packets for _, m in claims)]
        ranks = Counter(header.archive_id for header, _ in common).most_common(2)
        if not ranks or (len(ranks) == 2 and ranks[0][1] == ranks[1][1]):
            raise _different(claims)
        claims = [claim for claim in claims if claim[0].archive_id == ranks[0][0]]
    if not claims:
        return None
    archive = claims[0][0].archive_id
    claims = [(medium.contents.seen[archive], medium) for medium in media if archive in medium.contents.seen]
    claims = [claim for claim in claims if claim[0].sizes] or claims
    versions = Counter(header.for_volume(1, closing=True) for header, _ in claims).most_common(2)
    if len(versions) == 2 and versions[0][1] == versions[1][1]:
        raise _different(claims)
    return versions[0][0]


def _different(claims: list[tuple[Header, Medium]]) -> NoArchiveError:
    places = list(dict.fromkeys(medium.store.location for _, medium in claims))
    archives = " and ".join(dict.fromkeys(header.archive_id.hex()[:8] for header, _ in claims))
    advice = "Name the media of one archive at a time."
    if len(places) < len(claims):
        advice = f"Name another medium of the one you want, or separate them with: {salvage_command(*places)}"
    return NoArchiveError(f"There are different archives in {' and '.join(places)} ({archives}). {advice}")


def salvage_command(*places: str) -> str:
    return command_line(["jrc", "salvage", *places, "--to", "NEW_FOLDER"])


def checksum_advice(medium: Medium) -> str | None:
    """For read errors from a filesystem that withholds a whole block for one flipped bit."""
    store = medium.store
    if "input/output error" not in store.unreadable.values() or not (system := store.filesystem):
        return None
    place, kind = store.location, system.kind
    start = f"{place} lies on {kind}, which refuses a whole block if one bit in it has flipped."
    if kind == "btrfs":
        mount = command_line(["mount", "-o", "ro,rescue=ignoredatacsums", system.device, system.mount_point])
        return (
            f"{start} Unmount it, then run `{mount}` and this command again, "
            f"or read its device with: {salvage_command(system.device)}"
        )
    if kind == "zfs":
        return f"{start} Read the devices that `zpool status -P` lists with: {salvage_command('DEVICE...')}"
    return None


def why_none(medium: Medium) -> str:
    place, unreadable = medium.store.location, medium.store.unreadable
    if medium.marked:
        return f"The archive in {place} was never finished. Run the command that was writing it again."
    if unreadable:
        name, reason = min(unreadable.items())
        advice = checksum_advice(medium) or "Check the permissions, or image the disk and salvage it."
        return f"Cannot read {name} in {place}: {reason}. {advice}"
    if medium.absence or not medium.named:
        return (
            f"There is no archive in {place}: {medium.absence or 'it holds no packet files'}. Name the folder that "
            f"holds the .jrc files or, if they lie in subfolders or in an image, run: {salvage_command(place)}"
        )
    return f"The archive in {place} is too damaged to recognise. Name its other media too."
