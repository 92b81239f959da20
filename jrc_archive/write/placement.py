"""Laying the packets of each frame far apart on the disk, so that one hole takes few of them.

Files that grow side by side lie interleaved. So their space is taken first, one file after the other: packet 0
of all volumes, then packet 1, and so on. What the data does not need is given back.
"""

import contextlib
import errno
import shutil
import tempfile
import threading
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import cast

from jrc_archive.format import companions, discs, names
from jrc_archive.format.header import MAX_VOLUMES, Header
from jrc_archive.format.layout import BODY, SECTOR, Group, Layout, volume_slots
from jrc_archive.results import Progress
from jrc_archive.storage.drafts import Draft
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.store import NewFile, Store
from jrc_archive.system.disks import Filesystem, filesystem_of
from jrc_archive.write.forecast import Forecast
from jrc_archive.write.holes import PacketFile, largest_hole, least_hole

FULL = (errno.ENOSPC, errno.EDQUOT)

_IN_MEMORY = {"tmpfs", "ramfs"}
_OWN_WAYS = {
    "zfs",
    "bcachefs",
    "nilfs2",
    "fuse",
    "nfs",
    "nfs4",
    "cifs",
    "smb3",
    "smbfs",
    "afpfs",
    "9p",
    "ceph",
}
_GUESS = (4 << 30) // BODY  # data frames, for a stream
_STREAM = "the length of a stream is not known beforehand"
_CRAMPED = "the disk is nearly full"
_WORTH_ZEROS = (
    512 << 20
)  # a volume that is filled up to be sorted; ntfs-3g scatters the files of such small ones
_MANY_VOLUMES = 64  # to make in vain


def can_place(store: Store) -> bool:
    """The others choose where data goes when it is written, whatever was reserved."""
    return isinstance(store, FolderStore) and store.kind.partition(".")[0] not in _OWN_WAYS | _IN_MEMORY


class PacketFiles:
    """The packet files of one new medium, from their reservation until they are taken to be committed."""

    def __init__(self, store: Store, header: Header, medium: int) -> None:
        self.store, self.header = store, header
        self.packets = range(medium * header.packets, (medium + 1) * header.packets)
        self.reserved: dict[int, int] = {}  # volume -> bytes of each of its files
        self._files: dict[PacketFile, NewFile] = {}
        self._lock = threading.RLock()

    def name(self, volume: int, packet: int) -> str:
        return discs.folder_of(self.header, volume) + names.packet_file(volume, packet)

    def of(self, volume: int) -> list[NewFile]:
        with self._lock:
            return [self._file(volume, packet) for packet in self.packets]

    def _file(self, volume: int, packet: int) -> NewFile:
        if (volume, packet) not in self._files:
            self._files[volume, packet] = self.store.create(self.name(volume, packet))
        return self._files[volume, packet]

    def commit(self, volume: int) -> None:
        """Can be called again after a failure."""
        with self._lock:
            waiting = [self._files.get((volume, packet)) for packet in self.packets]
            Draft.commit_all([file for file in waiting if isinstance(file, Draft)])
            for packet in self.packets:
                if file := self._files.get((volume, packet)):
                    file.commit()
                    del self._files[volume, packet]
            self.reserved.pop(volume, None)

    def _draft(self, volume: int, packet: int) -> Draft:
        return cast(Draft, self._file(volume, packet))

    @cached_property
    def is_free(self) -> bool:
        """Whether reserving costs no writing."""
        draft = cast(Draft, self.store.create(names.NOTE))
        try:
            return draft.allocate(1)
        finally:
            draft.discard()

    def reserve(self, sizes: Mapping[int, int], progress: Progress | None) -> None:
        """Take that much space for each file of these volumes."""
        sizes = {volume: size for volume, size in sizes.items() if size > self.reserved.get(volume, 0)}
        done, total = 0, len(self.packets) * sum(size - self.reserved.get(v, 0) for v, size in sizes.items())
        # Requests of unlike sizes end up in different parts of a disk, so such files are taken in like pieces.
        # On btrfs all are, because it keeps the whole of a piece of which any part is used.
        piece = min(max(total // len(self.packets) >> 8, 256 << 10), 4 << 20) >> 12 << 12
        piece *= len(set(sizes.values())) > 1 or cast(FolderStore, self.store).kind == "btrfs"
        alike = defaultdict[object, list[Draft]](list)

        def advance(count: int) -> None:
            nonlocal done
            done += count
            if progress:
                progress(min(done, total), total)

        for packet in self.packets:
            for volume, size in sizes.items():
                draft = self._draft(volume, packet)
                if not draft.reserved:
                    alike[draft.folder, size].append(draft)
                if not draft.allocate(size, piece):
                    draft.fill(size, advance)
        for drafts in alike.values():
            _sort(drafts)
        self.reserved.update(sizes)

    def held(self) -> int:
        return sum(file.reserved for file in self._files.values() if isinstance(file, Draft))

    def release(self, keep: int = 0) -> None:
        """Give back all that no data needs so far. The files of volume `keep` stay."""
        with self._lock:
            self.reserved = {}
            for (volume, packet), file in list(self._files.items()):
                if volume != keep:
                    self._files.pop((volume, packet)).discard()
                elif isinstance(file, Draft):
                    with contextlib.suppress(OSError):
                        file.release()

    def warning(self, layout: Layout, volumes: Sequence[int], trouble: str | None) -> tuple[str, str] | None:
        """Why the finished files do not lie as they should, and the hole that they survive all the same."""
        if not can_place(self.store):
            found = self.store.filesystem()
            if found and found.kind in _IN_MEMORY:
                return None
            hole = least_hole(layout, volumes, self.packets)
            why = f"{found.kind if found else 'a remote store'} lays out data as it likes"
            return hole and (why, f"at least {hole}, if it keeps a few MB of a file together")
        files = {(volume, packet): self.name(volume, packet) for volume in volumes for packet in self.packets}
        if not (hole := largest_hole(self.store, layout, files)) and trouble:
            hole = least_hole(layout, volumes, self.packets)
        if hole and hole.badly_placed:
            return trouble or "the disk's free space is in pieces", str(hole)
        return None


def placement_warnings(media: Iterable[tuple[PacketFiles, Layout, Sequence[int], str | None]]) -> list[str]:
    """One for each reason. Each medium comes with the arguments of its `warning`."""
    places: dict[str, tuple[list[str], str]] = {}
    for files, layout, volumes, trouble in media:
        if found := files.warning(layout, volumes, trouble):
            places.setdefault(found[0], ([], found[1]))[0].append(files.store.location)
    return [
        f"The packets on {', '.join(paths)} could not be laid far apart, because {why}. The largest hole "
        f"that {'each' if paths[1:] else 'it'} survives alone is {hole}."
        for why, (paths, hole) in places.items()
    ]


def _sort(drafts: list[Draft]) -> None:
    """A filesystem need not give out space in ascending order. Drafts of one size can trade places until it is."""
    addresses = []
    for draft in drafts:
        if (address := draft.address()) is None:
            return
        addresses.append(address)
    ranks = {i: rank for rank, i in enumerate(sorted(range(len(drafts)), key=addresses.__getitem__))}
    for i in range(len(drafts)):
        while (rank := ranks[i]) != i:
            drafts[i].trade(drafts[rank])
            ranks[i], ranks[rank] = ranks[rank], rank


class Disk:
    """New media that share the space of one disk. `others` is how many more put their uploads there first."""

    def __init__(self, media: list[PacketFiles], others: int = 0) -> None:
        self.media, self._sharing = media, len(media) + others
        self.trouble: str | None = None  # why the space was not taken at one go
        self._allowed: float = float("inf")  # what a quota has turned out to allow
        self._planned = self._cramped = False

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
        if not self._allowed or all(medium.reserved.get(group.volume, 0) >= end for medium in self.media):
            return
        if self._cramped:
            self.trouble = _CRAMPED
        elif self._planned:
            self.trouble = "the sources held more than was foreseen" if forecast else _STREAM
        volumes = volumes[bisect_right(volumes, group.volume - 1) :]
        for _ in range(4):
            try:
                frames = self._choose(group, volumes, header, forecast)
                for medium in self.media:
                    medium.reserve(_sizes(header, volumes, frames), progress)
                self._planned = True
                return
            except OSError as error:
                self._allowed = (
                    0.95 * sum(medium.held() for medium in self.media) if error.errno in FULL else 0
                )
                for medium in self.media:
                    medium.release(group.volume)
        self._allowed, self.trouble = 0, "no space could be reserved"

    def _choose(self, group: Group, volumes: Sequence[int], header: Header, forecast: Forecast | None) -> int:
        """The data frames to reserve for. Whatever archive fits on the disk fits in that."""
        so_far, first = group.first_frame + group.data, self.media[0]
        assert isinstance(first.store, FolderStore)
        free = min(shutil.disk_usage(first.store.root).free, self._allowed) / self._sharing

        def need(frames: int) -> float:
            sizes = _sizes(header, volumes, frames)
            more = sum(max(0, size - first.reserved.get(volume, 0)) for volume, size in sizes.items())
            return header.packets * more + len(sizes) * (companions.ROOM + header.packets * 4096)

        if header.sizes:
            frames = Layout(header).frames
        elif forecast and not self._planned:
            frames = forecast.most
            wasteful = 2 * need(frames) > free or frames > _MANY_VOLUMES * header.volume_frames
            if wasteful or not first.is_free:
                frames = forecast.likely
        elif not first.is_free:  # a guess is not worth writing many zeros for
            frames, self.trouble = so_far + 3 * group.data, self.trouble or _STREAM
        else:
            frames = min(max(4 * so_far, _GUESS), so_far + _MANY_VOLUMES * header.volume_frames)
            free *= 0.9 if self._planned else 0.5
        frames = max(so_far, min(frames, MAX_VOLUMES * header.volume_frames))
        small = header.volume_frames * BODY * header.packets < 8 * _WORTH_ZEROS
        whole = -(-frames // header.volume_frames) * header.volume_frames
        if (
            len(_sizes(header, volumes, frames)) > 1
            and need(whole) < 0.98 * free
            and (first.is_free or small)
        ):
            return whole  # files of one size can be sorted
        if need(frames) > free:  # leave a little to the filesystem and to other programs
            frames = bisect_right(range(1, frames), 0.99 * free, key=need)
            self._cramped = bool(header.sizes or forecast)
        if frames < so_far:
            self.trouble = _CRAMPED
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


def reserve_empty(store: Store, layout: Layout, medium: int, volumes: Sequence[int]) -> None:
    """Make the packet files of some volumes, in their places and full of zeros, for writes in any order."""
    files = PacketFiles(store, layout.header, medium)
    try:
        for disk in by_disk([files]):
            disk.prepare(layout.groups(volumes[0])[0], volumes, layout.header, None, None)
        for volume, size in list(files.reserved.items()):
            for file in files.of(volume):
                file.extend(min(size, layout.file_size(volume)))
            files.commit(volume)
    finally:
        files.release()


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
