"""Which of the media named are there, and hold the archive that belongs there."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from jrc_archive.errors import NoArchiveError, UnreachableError
from jrc_archive.read.inventory import Medium
from jrc_archive.results import MediumReport
from jrc_archive.storage.store import Store


class Away(NamedTuple):
    """A medium that takes no part in a run. It is neither read further nor written."""

    state: Literal["absent", "unreachable"]
    warning: str


class PresentMedia:
    """`expected` is the archive that the history knows at each store, if any."""

    def __init__(self, stores: Sequence[Store], expected: dict[Store, str]) -> None:
        self.stores = stores
        self.away: dict[Store, Away] = {}
        self._media: dict[Store, Medium] = {}
        found = {store: self._look(store) for store in stores}
        votes = Counter(expected.values()) or Counter(each for ids in found.values() for each in ids)
        self.archive_id = max(
            votes, key=lambda each: (sum(each in ids for ids in found.values()), votes[each]), default=""
        )
        for store, ids in found.items():
            if others := [each for each in ids if each != self.archive_id]:
                self._set_aside(
                    store,
                    f"it holds the archive {others[0][:8]}, not {self.archive_id[:8]}. Mount the right disk or, "
                    "if the change is meant, scrub the media of the new archive once with --accept",
                )

    def _look(self, store: Store) -> list[str]:
        try:
            self._media[store] = medium = Medium(store)
            if medium.absence:
                self._set_aside(store, medium.absence)
            return sorted({header.archive_id.hex() for header in medium.headers()})
        except UnreachableError as error:
            self.away[store] = Away("unreachable", f"{store.location} is unreachable. {error}")
        except NoArchiveError as error:
            self.away[store] = Away("absent", str(error))
        return []

    def _set_aside(self, store: Store, reason: str) -> None:
        self.away[store] = Away("absent", f"{store.location} is absent: {reason}.")

    def present(self) -> list[Medium]:
        return [medium for store, medium in self._media.items() if store not in self.away]

    def drop_unreachable(self, error: UnreachableError) -> None:
        """Leave out the remote medium that an error names, or all remote ones if it names none."""
        remote = [medium.store for medium in self.present() if medium.store.remote]
        if not remote:
            raise error
        named = [store for store in remote if store.location in str(error)]
        for store in [max(named, key=lambda store: len(store.location))] if named else remote:
            self.away[store] = Away("unreachable", f"{store.location} is unreachable. {error}")
        self._media = {store: Medium(store) if not store.remote else m for store, m in self._media.items()}

    def report(self, store: Store) -> MediumReport:
        """Of a medium that is away."""
        state = self.away[store].state
        return MediumReport(path=store.location, state=state, missing_share=float(state == "absent"))
