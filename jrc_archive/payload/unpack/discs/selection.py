"""What --include wants: judged name by name until the catalog has been seen, and then known in advance."""

import functools
from collections.abc import Sequence

from jrc_archive.payload.globs import Globs
from jrc_archive.payload.parse.catalog import Catalog, merge_ranges
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.discs.ranges import ENDLESS, Ranges, within
from jrc_archive.payload.unpack.dispatch import member_of
from jrc_archive.system.names import name_bytes


class Selection:
    """`matched` collects the patterns that have matched a name."""

    def __init__(self, include: Sequence[str], catalog: Catalog, matched: set[bytes]) -> None:
        self.planned = False  # The attributes below come from a whole catalog.
        self.ranges: Ranges = [(0, ENDLESS)]
        self.origins: set[bytes] = set()  # the files of wanted hard links
        self.above: dict[bytes, Member] = {}  # folders that are not wanted but hold something that is
        self._continued = self.ranges
        self._include, self._matched = list(dict.fromkeys(include)), matched
        self._globs_for = functools.lru_cache(16)(lambda top: Globs.in_archive(include, [top]))
        if include and sum(1 for _ in catalog) and not catalog.gaps:
            self._plan(catalog)

    @property
    def unmatched(self) -> list[str]:
        return [pattern for pattern in self._include if name_bytes(pattern) not in self._matched]

    def wants(self, name: bytes) -> bool:
        if not self._include:
            return True
        globs = self._globs_for(b"" if self.planned else name.partition(b"/")[0])
        if not globs.matches(name):
            return False
        if len(self._matched) < len(self._include):
            self._matched.update(map(name_bytes, set(self._include).difference(globs.unmatched)))
        return True

    def may_continue(self, start: int) -> bool:
        """Whether the record that starts here may go on with a file that is needed."""
        return any(within(self._continued, start, start + 1))

    def _plan(self, catalog: Catalog) -> None:
        globs = Globs.in_archive(self._include, (row.name for row in catalog))
        self.planned, self._globs_for = True, functools.lru_cache(1)(lambda _: globs)
        ranges: set[tuple[int, int]] = set()
        folders: list[Member] = []
        for row in catalog:
            while folders and not row.name.startswith(folders[-1].name + b"/"):
                folders.pop()
            if self.wants(row.name):
                ranges.update([(row.start, row.stop), row.needs])
                self.origins.update([row.origin.name] if row.origin else ())
                self.above.update((folder.name, folder) for folder in folders)
                folders.clear()
            elif row.kind == "folder":
                folders.append(member_of(row))
        self.ranges = merge_ranges(ranges)
        self._continued = merge_ranges((start + 1, stop) for start, stop in ranges)
