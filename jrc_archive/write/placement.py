"""Laying the packets of each frame far apart on the disk, so that one hole takes few of them.

Files that grow side by side lie interleaved. So their space is taken first, one file after the other: packet 0
of all volumes, then packet 1, and so on. What the data does not need is given back.
"""

import shutil
import tempfile
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import cast

from jrc_archive.format import companions
from jrc_archive.format.header import MAX_VOLUMES, Header
from jrc_archive.format.layout import BODY, SECTOR, Group, Layout, volume_slots
from jrc_archive.results import Progress
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.store import Store
from jrc_archive.system.disks import Filesystem, filesystem_of
from jrc_archive.write.forecast import Forecast
from jrc_archive.write.holes import largest_hole, least_hole
from jrc_archive.write.packet_files import PacketFiles, file_names

_IN_MEMORY = {"tmpfs", "ramfs"}
_ON_A_SERVER = {"fuse", "nfs", "nfs4", "cifs", "smb3", "smbfs", "afpfs", "9p", "ceph"}
_COPY_ON_WRITE = {"zfs", "bcachefs", "nilfs2"}
_GUESS = (4 << 30) // BODY  # data frames, for a stream
_STREAM = "the length of a stream is not known beforehand"
_OUTGROWN = "the disk is nearly full, or the sources held more than was foreseen"
_WORTH_ZEROS = 4 << 30  # bytes of a volume that is filled up to be sorted; ntfs-3g scatters smaller ones
_MANY_VOLUMES = 64  # to make in vain


def can_place(store: Store) -> bool:
    """The others choose where data goes when it is written, whatever was reserved."""
    own_ways = _IN_MEMORY | _ON_A_SERVER | _COPY_ON_WRITE
    return isinstance(store, FolderStore) and store.kind.partition(".")[0] not in own_ways


class Disk:
    """New media that share the space of one disk. `others` is how many more put their uploads there first."""

    def __init__(self, media: list[PacketFiles], others: int = 0) -> None:
        self.media, self._sharing = media, len(media) + others
        self.trouble: str | None = None  # why the space was not taken at one go
        self._tries = 0
        self._given_up = self._is_stream = False

    def prepare(
        self,
        group: Group,
        volumes: Sequence[int],
        header: Header,
        forecast: Forecast | None,
        progress: Progress | None,
    ) -> None:
        """Reserve, if a group reaches beyond what is reserved. `volumes` are those that may be written."""
        end = (group.first_slot + group.slots) * SECTOR
        if self._given_up or all(medium.reserved.get(group.volume, 0) >= end for medium in self.media):
            return
        if not self._tries:
            self._is_stream = not (forecast or header.sizes)
        else:
            self.trouble = _STREAM if self._is_stream else _OUTGROWN
        volumes = volumes[bisect_right(volumes, group.volume - 1) :]
        try:
            frames = self._fit(group, volumes, header, forecast)
            for medium in self.media:
                medium.reserve(_sizes(header, volumes, frames), progress)
        except OSError:  # a quota, most likely
            self._given_up, self.trouble = True, "no space could be reserved"
            for medium in self.media:
                medium.release(group.volume)
        self._tries += 1

    def _fit(self, group: Group, volumes: Sequence[int], header: Header, forecast: Forecast | None) -> int:
        """The data frames to reserve for. Whatever archive fits on the disk fits in that."""
        so_far, first, full = group.first_frame + group.data, self.media[0], header.volume_frames
        free = shutil.disk_usage(cast(FolderStore, first.store).root).free / self._sharing

        def need(frames: int) -> float:
            sizes = _sizes(header, volumes, frames)
            more = sum(max(0, size - first.held(volume)) for volume, size in sizes.items())
            return header.packets * more + len(sizes) * (companions.ROOM + header.packets * 4096)

        if header.sizes:
            frames = Layout(header).frames
        elif forecast and not self._tries:
            cheap = first.is_free and forecast.most < _MANY_VOLUMES * full and 2 * need(forecast.most) < free
            frames = forecast.most if cheap else forecast.likely
        elif not first.is_free:  # a guess is not worth writing many zeros for
            frames = so_far + 3 * group.data
        else:
            frames = min(max(4 * so_far, _GUESS), so_far + _MANY_VOLUMES * full)
            free *= 0.9 if self._tries else 0.5
        frames = max(so_far, min(frames, MAX_VOLUMES * full))
        whole, cheap = -(-frames // full) * full, first.is_free or full * BODY * header.packets < _WORTH_ZEROS
        if cheap and len(_sizes(header, volumes, frames)) > 1 and need(whole) < 0.98 * free:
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


def by_disk(media: Sequence[PacketFiles]) -> list[Disk]:
    """Those that can be placed, by their disks."""

    def device(found: Filesystem | None) -> str:
        return found.device if found else ""

    found = defaultdict[str, list[PacketFiles]](list)
    for medium in media:
        if can_place(medium.store):
            found[device(medium.store.filesystem())].append(medium)
    remote = sum(medium.store.remote for medium in media)
    spool = device(filesystem_of(tempfile.gettempdir())) if remote else None
    return [Disk(same, remote * (disk == spool)) for disk, same in found.items()]


def placement_warnings(media: Iterable[tuple[Store, Layout, int, Sequence[int], str | None]]) -> list[str]:
    """One for each reason. Each finished medium comes with its number, its volumes and its disk's `trouble`."""
    places: dict[str, tuple[list[str], str]] = {}
    for store, layout, medium, volumes, trouble in media:
        hole, kind = least_hole(layout, volumes), getattr(store.filesystem(), "kind", "a remote store")
        if can_place(store):
            files = file_names(layout.header, medium, volumes)
            hole = largest_hole(store, layout, files) or (hole if trouble else None)
            if hole and hole.badly_placed:
                why = trouble or "the disk's free space is in pieces"
                places.setdefault(why, ([], str(hole)))[0].append(store.location)
        elif hole and kind not in _IN_MEMORY:
            least = f"at least {hole}, if it keeps a few MB of a file together"
            places.setdefault(f"{kind} lays out data as it likes", ([], least))[0].append(store.location)
    return [
        f"The packets on {', '.join(paths)} could not be laid far apart, because {why}. The largest hole "
        f"that {'each' if paths[1:] else 'it'} survives alone is {hole}."
        for why, (paths, hole) in places.items()
    ]
