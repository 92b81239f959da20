"""The changes that a place can take. Nothing here asks whether one is safe: that is the door's job."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext

Pieces = Iterable[tuple[int, memoryview]]  # offsets and bytes


class NewFile(ABC):
    """A file being written. Writes may come from several threads and in any order. Errors are OSError."""

    reserved = 0  # bytes that have their space

    def reserve(self, size: int, piece: int = 0, advance: Callable[[int], None] = lambda _: None) -> None:
        """Take space up to `size`, in pieces if told so. `advance` hears of the bytes that this has to write."""
        return

    def release(self) -> None:
        """Give back the space beyond what `extend` has named. Never fails."""
        return

    def address(self) -> int | None:
        """Where on the disk its middle lies, if the system tells."""
        return None

    def trade(self, other: "NewFile") -> None:
        """Exchange places with a file of the same length that has an address. Nothing is written to either yet."""
        raise NotImplementedError

    @abstractmethod
    def extend(self, size: int) -> None:
        """All writes so far are done and have left no gap, and the next ones fill the file up to `size`."""

    @abstractmethod
    def write(self, offset: int, data: memoryview) -> None:
        """Write bytes. The buffer may be reused afterwards."""

    @abstractmethod
    def commit(self) -> None:
        """Make the file durable under its name."""

    @abstractmethod
    def discard(self) -> None:
        """Give up a file that is not committed. Never fails."""

    def leave(self) -> None:
        """Like `discard`, but what is written stays as a draft, where that can be done."""
        self.discard()


class Editor(ABC):
    """Names are those of its store. Each change is durable when it returns, apart from `patch`."""

    def __init__(self) -> None:
        self.made: set[str] = set()  # the files that it has committed, as long as they have those names

    def locked(self, *, make: bool = False) -> AbstractContextManager[object]:
        """Keep other writers out for a while, where the place allows it. `make` creates the folder."""
        return nullcontext()

    @abstractmethod
    def create(self, name: str, *, replace: bool = False, draft: str | None = None) -> NewFile:
        """Start a file, in an earlier `draft` of it if that can be done. No other changes before the commit."""

    def commit(self, files: Sequence[NewFile]) -> None:
        for file in files:
            file.commit()

    @abstractmethod
    def replace(self, old: str, new: str) -> None:
        """Rename a file, in place of another and at one stroke."""

    @abstractmethod
    def remove(self, name: str) -> None: ...

    def patch(self, name: str, pieces: Pieces) -> None:
        """Write into a file that exists."""
        raise PermissionError("A remote file cannot be patched")

    def settle(self, name: str, size: int | None) -> None:
        """Make the patches to a file durable, and cut it to `size` if that is given."""
        raise PermissionError("A remote file cannot be patched")

    def put(self, name: str, data: bytes, *, replace: bool = False) -> None:
        """Write a small file."""
        file = self.create(name, replace=replace)
        try:
            file.extend(len(data))
            file.write(0, memoryview(data))
            file.commit()
        finally:
            file.discard()
