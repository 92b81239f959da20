"""Which of the media named are there, and hold the archive that belongs there."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from jrc_archive.errors import NoArchiveError, UnreachableError
from jrc_archive.format.header import Header
from jrc_archive.read.find.choice import agreed_header, why_none
from jrc_archive.read.inventory import Medium
from jrc_archive.results import MediumReport
from jrc_archive.storage.store import Store


class Absence(NamedTuple):
    """Why a medium takes no part in a run. It is neither read further nor written."""

    state: Literal["absent", "unreachable"]
    warning: str
    vacant: bool = False  # nothing is in its place, as when its disk is unplugged


def archives_in(medium: Medium, among: Iterable[Header] = ()) -> list[Header]:
    """Those of its own headers, or of those given, that packets bear out. A header alone may be a stray one."""
    return [header for header in among or medium.headers() if medium.contents.weight(header).packets]


class PresentMedia:
    """`expected` are the archives that the history knows at these stores, once for each store."""

    def __init__(self, stores: Sequence[Store], expected: Sequence[str]) -> None:
        self.stores = stores
        self.absent: dict[Store, Absence] = {}
        self._media: dict[Store, Medium] = {}
        for store in stores:
            with self._reading(store):
                self._media[store] = medium = Medium(store)
                medium.require_seen()
                if medium.absence:
                    self._set_aside(store, medium.absence, store.is_vacant())
        found = self._look()
        if self.present() and not any(found.values()):
            with contextlib.suppress(NoArchiveError, UnreachableError):
                agreed_header(self.present())  # which searches harder, and on all of them together
            found = self._look()
        held = Counter(header.archive_id.hex() for headers in found.values() for header in headers)
        seen = [header for medium in self.present() for header in medium.contents.seen.values()]
        votes = Counter(expected) or held or Counter(header.archive_id.hex() for header in seen)
        self.archive_id = max(votes, key=lambda each: (held[each], votes[each]), default="")
        ours = (header for header in seen if header.archive_id.hex() == self.archive_id)
        self.header = max(ours, key=lambda header: header.sizes is not None, default=None)
        for medium in self.present():
            with self._reading(medium.store):
                self._admit(medium, found[medium])
                medium.require_seen()

    @contextlib.contextmanager
    def _reading(self, store: Store) -> Iterator[None]:
        try:
            yield
        except UnreachableError as error:
            self.absent[store] = Absence("unreachable", f"{store.location} is unreachable. {error}")
        except NoArchiveError as error:
            self.absent[store] = Absence("absent", str(error))

    def _look(self) -> dict[Medium, list[Header]]:
        found = {}
        for medium in self.present():
            with self._reading(medium.store):
                found[medium] = archives_in(medium)
        return found

    def _admit(self, medium: Medium, found: list[Header]) -> None:
        """A name proves nothing, so a place stays only if its contents show it to be the archive's."""
        store, weight = medium.store, medium.contents.weight
        if found and not (self.header and weight(self.header).packets >= weight(found[0]).packets):
            self._set_aside(
                store,
                f"it holds the archive {found[0].archive_id.hex()[:8]}, not {self.archive_id[:8]}. Mount the "
                "right disk or, if the change is meant, scrub the media of the new archive once with --accept",
            )
        elif not (self.header and medium.holds(self.header)):
            reason = "none of its files proves to be of this archive"
            plain = self.header and not store.unreadable
            self._set_aside(store, reason if plain else f"{reason}. {why_none(medium).removesuffix('.')}")

    def _set_aside(self, store: Store, reason: str, vacant: bool = False) -> None:
        self.absent[store] = Absence("absent", f"{store.location} is absent: {reason}.", vacant)

    def present(self) -> list[Medium]:
        return [medium for store, medium in self._media.items() if store not in self.absent]

    def drop_unreachable(self, error: UnreachableError) -> None:
        """Leave out the media that could not be seen, or the remote one that an error names, or all remote ones."""
        remote = [medium.store for medium in self.present() if medium.store.remote]
        named = sorted((s for s in remote if s.location in str(error)), key=lambda s: len(s.location))
        stores = [medium.store for medium in self.present() if medium.unseen] or named[-1:] or remote
        if not stores:
            raise error
        for store in stores:
            self.absent[store] = Absence("unreachable", f"{store.location} is unreachable. {error}")
        self._media = {store: Medium(store) if not store.remote else m for store, m in self._media.items()}

    def report(self, store: Store) -> MediumReport:
        """Of a medium that takes no part."""
        state = self.absent[store].state
        return MediumReport(path=store.location, state=state, missing_share=float(state == "absent"))
