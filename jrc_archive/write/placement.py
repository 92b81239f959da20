"""Laying the packets of each frame far apart on the disk, so that one hole takes few of them.

Files that grow side by side lie interleaved. So their space is taken first, one file after the other: packet 0
of all volumes, then packet 1, and so on. What the data does not need is given back.
"""

import math
import tempfile
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from jrc_archive.format import companions
from jrc_archive.format.header import MAX_VOLUMES, Header
from jrc_archive.format.layout import BODY, SECTOR, Group, Layout, volume_slots
from jrc_archive.results import Progress
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.store import Store
from jrc_archive.system.disks import Filesystem, filesystem_of
from jrc_archive.wording import size as size_text
from jrc_archive.write.forecast import Forecast
from jrc_archive.write.holes import is_large, largest_hole, least_hole
from jrc_archive.write.packet_files import PacketFiles, file_names

_IN_MEMORY = {"tmpfs", "ramfs"}
_ON_A_SERVER = {"fuse", "nfs", "nfs4", "cifs", "smb3", "smbfs", "afpfs", "9p", "ceph"}
_COPY_ON_WRITE = {"zfs", "bcachefs", "nilfs2"}
_GUESS = (4 << 30) // BODY  # data frames, for a stream
_STREAM = "the length of a stream is not known beforehand"
_OUTGROWN = "the disk is nearly full, or the sources held more than was foreseen"
_MANY_VOLUMES = 64  # to make in vain


def can_place(store: Store) -> bool:
    """The others choose where data goes when it is written, whatever was reserved."""
    own_ways = _IN_MEMORY | _ON_A_SERVER | _COPY_ON_WRITE
    return isinstance(store, FolderStore) and store.kind.partition(".")[0] not in own_ways


@dataclass
class Disk:
    """New media that share the space of one disk. `others` is how many more put their uploads there first."""

    media: list[PacketFiles]
    volumes: Sequence[int]  # those that may be written
    forecast: Forecast | None = None
    warn: Callable[[str], None] = lambda _: None
    others: int = 0
    trouble: str | None = None  # why the space was not taken at one go
    _tries: int = 0
    _given_up: bool = False
    _is_stream: bool = False

    def prepare(self, group: Group, header: Header, progress: Progress | None) -> None:
        """Reserve, if a group reaches beyond what is reserved."""
        end = (group.first_slot + group.slots) * SECTOR
        if self._given_up or all(medium.reserved.get(group.volume, 0) >= end for medium in self.media):
            return
        self.volumes = self.volumes[bisect_left(self.volumes, group.volume) :]
        if self._tries:
            self.trouble = _STREAM if self._is_stream else _OUTGROWN
        else:
            self._is_stream = not (self.forecast or header.sizes)
            self._given_up = not can_place(self.media[0].store)
        try:
            free = self.media[0].free(group.volume) / (len(self.media) + self.others)
            if not self._tries:
                self._say_if_too_small(header, free)
            sizes = {} if self._given_up else _sizes(header, self.volumes, self._fit(group, header, free))
            for medium in self.media:
                medium.reserve(sizes, progress)
        except OSError:  # a quota, most likely
            self._given_up, self.trouble = True, "no space could be reserved"
            for medium in self.media:
                medium.release(group.volume)
        self._tries += 1

    def _need(self, header: Header, frames: int) -> int:
        """The bytes that each medium still takes, in an archive with that many data frames."""
        sizes = _sizes(header, self.volumes, frames)
        more = sum(max(0, size - self.media[0].held(volume)) for volume, size in sizes.items())
        small = sum(companions.room(header.packets * size) + (64 << 10) for size in sizes.values())
        return header.packets * more + small

    def _say_if_too_small(self, header: Header, free: float) -> None:
        if header.sizes:
            frames = Layout(header).frames
        elif self.forecast and self._need(header, self.forecast.most) > free:
            frames = self.forecast.least
        else:
            return
        if (need := self._need(header, frames)) > free:
            data = BODY * (self.forecast.likely() if self.forecast else frames)
            space = math.floor(100 * free / data) / 100
            advice = f"A new archive with --space {space:g}" if space >= 1.05 else "No --space"
            places = " and ".join(medium.store.location for medium in self.media)
            sizes = f"a medium takes {size_text(need)} or more, and has {size_text(free)}"
            self.warn(f"{places} will not fit: {sizes}. {advice} would fit.")

    def _fit(self, group: Group, header: Header, free: float) -> int:
        """The data frames to reserve for. Whatever archive fits on the disk fits in that."""
        so_far, full, forecast = group.first_frame + group.data, header.volume_frames, self.forecast
        need, cheap = partial(self._need, header), self.media[0].is_free
        if header.sizes:
            frames = Layout(header).frames
        elif forecast and not self._tries:
            fits = forecast.most < so_far + _MANY_VOLUMES * full and 2 * need(forecast.most) < free
            frames = forecast.most if cheap and fits else forecast.likely(thrifty=not cheap)
        elif not cheap:  # a guess is not worth writing many zeros for
            frames = so_far + min(3 * group.data, so_far // 8)
        else:
            frames = min(max(4 * so_far, _GUESS), so_far + _MANY_VOLUMES * full)
            free *= 0.9 if self._tries else 0.5
        frames = max(so_far, min(frames, MAX_VOLUMES * full))
        whole = -(-frames // full) * full
        several = len(_sizes(header, self.volumes, frames)) > 1
        if several and (cheap or whole < 1.3 * frames) and need(whole) < 0.98 * free:
            return whole  # files of one size can be sorted
        if need(frames) > free:  # leave a little to the filesystem and to other programs
            frames = bisect_right(range(1, frames), 0.99 * free, key=need)
        return max(frames, so_far)


def _sizes(header: Header, volumes: Iterable[int], frames: int) -> dict[int, int]:
    """The length of the packet files of some volumes, in an archive with that many data frames."""
    full, rest = divmod(frames, header.volume_frames)
    sizes, size = {}, SECTOR * volume_slots(header.volume_frames, header.parity)
    for volume in volumes:
        if volume > full + bool(rest):
            break
        sizes[volume] = size if volume <= full else SECTOR * volume_slots(rest, header.parity)
    return sizes


def by_disk(
    media: Sequence[PacketFiles],
    volumes: Sequence[int],
    forecast: Forecast | None,
    warn: Callable[[str], None],
) -> list[Disk]:
    """The local ones, by their disks."""

    def device(found: Filesystem | None) -> str:
        return (found.device if found.device.startswith(("/", "\\")) else found.mount_point) if found else ""

    found = defaultdict[str, list[PacketFiles]](list)
    for medium in media:
        if not medium.store.remote:
            found[device(medium.store.filesystem)].append(medium)
    remote = sum(medium.store.remote for medium in media)
    spool = device(filesystem_of(tempfile.gettempdir())) if remote else None
    return [Disk(same, volumes, forecast, warn, remote * (disk == spool)) for disk, same in found.items()]


def placement_warnings(media: Iterable[tuple[Store, Layout, int, Sequence[int], str | None]]) -> list[str]:
    """One for each reason. Each finished medium comes with its number, its volumes and its disk's `trouble`."""
    places: dict[str, tuple[list[str], str]] = {}
    for store, layout, medium, volumes, trouble in media:
        kind, files = store.kind or "a remote store", file_names(layout.header, medium, volumes)
        if can_place(store) and is_large(layout, volumes):
            hole = largest_hole(store, layout, files) or (least_hole(layout, volumes) if trouble else None)
            if hole and hole.badly_placed:
                why = trouble or "the disk's free space is in pieces"
                places.setdefault(why, ([], str(hole)))[0].append(store.location)
        elif not (can_place(store) or kind in _IN_MEMORY) and (hole := least_hole(layout, volumes)):
            least = f"at least {hole}, if it keeps a few MB of a file together"
            places.setdefault(f"{kind} lays out data as it likes", ([], least))[0].append(store.location)
    return [
        f"The packets on {', '.join(paths)} could not be laid far apart, because {why}. The largest hole "
        f"that {'each' if paths[1:] else 'it'} survives alone is {hole}."
        for why, (paths, hole) in places.items()
    ]
