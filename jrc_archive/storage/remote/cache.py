"""Ranges of remote files that were announced, fetched whole and kept while they are read in parts."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import NamedTuple

CAPACITY = 256 << 20  # the largest group, in 32 packet files at the default parity
_LEAST_COST = 256 << 10  # bounds the number of ranges too


class Range(NamedTuple):
    name: str
    start: int
    stop: int

    @property
    def cost(self) -> int:
        return max(self.stop - self.start, _LEAST_COST)

    def holds(self, other: "Range") -> bool:
        return self.name == other.name and self.start <= other.start and other.stop <= self.stop


class RangeCache:
    """The ranges used longest ago make room. Those still on their way count as held."""

    def __init__(self, start_fetch: Callable[[Range], Future[bytes]]) -> None:
        self._start_fetch = start_fetch
        self._held: OrderedDict[Range, Future[bytes]] = OrderedDict()
        self._lock = threading.Lock()

    def announce(self, wanted: Range) -> None:
        with self._lock:
            if wanted.cost > CAPACITY or self._find(wanted):
                return
            while sum(held.cost for held in self._held) + wanted.cost > CAPACITY:
                self._held.popitem(last=False)[1].cancel()
            self._held[wanted] = self._start_fetch(wanted)

    def get(self, wanted: Range) -> memoryview | None:
        """Wait for the bytes, which are fewer where the file ends. None if they were not announced."""
        with self._lock:
            if not (held := self._find(wanted)):
                return None
            future = self._held[held]
        try:
            return memoryview(future.result())[wanted.start - held.start : wanted.stop - held.start]
        except CancelledError:
            return None
        except Exception:
            self.forget(wanted.name)
            raise

    def forget(self, name: str) -> None:
        with self._lock:
            for held in [held for held in self._held if held.name == name]:
                self._held.pop(held).cancel()

    def _find(self, wanted: Range) -> Range | None:
        found = next((held for held in reversed(self._held) if held.holds(wanted)), None)
        if found:
            self._held.move_to_end(found)
        return found
