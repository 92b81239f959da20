"""Which archives and volumes raw bytes hold, going by the headers in them."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean

from jrc_archive.errors import NoArchiveError
from jrc_archive.format.header import Header, unpack
from jrc_archive.format.layout import SECTOR, Layout, archive_key
from jrc_archive.format.voting import HeaderVote
from jrc_archive.raw.image import Block
from jrc_archive.read.find.headers import find_headers, noise_of
from jrc_archive.read.find.runs import Run, Wanted, find_runs


class HeaderSearch:
    """Archives are told apart by their keys."""

    def __init__(self) -> None:
        self.headers: dict[int, Header] = {}  # of each archive, with the sizes if any copy has them
        self.volumes = defaultdict[int, set[int]](set)
        self.refusals: dict[str, None] = {}  # why some headers cannot be used
        self.noise: dict[tuple[int, int], float] = {}  # block -> wrong share of its noisy magics
        self._alignments: dict[tuple[int, int], set[int]] = {}  # block -> their offsets in a sector
        self._known: set[bytes] = set()
        self._vote = HeaderVote()

    def search(self, block: Block) -> None:
        intact, noisy = find_headers(block.data)
        noisy = {at: copies for at, copies in noisy.items() if at < block.size}
        for copy in [*sorted(intact), *filter(None, map(self._vote.add, noisy.values()))]:
            if copy not in self._known:
                self._admit(copy)
        if noisy:
            self.noise[block.place] = fmean(map(noise_of, noisy.values()))
            self._alignments[block.place] = {at % SECTOR for at in noisy}

    def _admit(self, copy: bytes) -> None:
        self._known.add(copy)
        try:
            header = unpack(copy)
            assert header
            Layout(header)
        except NoArchiveError as error:
            self.refusals[str(error)] = None
            return
        key = archive_key(header)
        if key not in self.headers or (header.sizes and not self.headers[key].sizes):
            self.headers[key] = header
        self.volumes[key].add(header.volume)

    def runs(self, block: Block, wanted: Wanted) -> Iterator[Run]:
        """The packets in a block, searched for as the headers around it suggest."""
        around = [(block.place[0], block.place[1] + step) for step in (0, -1, 1)]
        alignments = [at for place in around for at in self._alignments.get(place, ())]
        noise = max(self.noise.get(place, -1) for place in around)
        return find_runs(block.data, wanted, alignments=alignments, noise=noise)
