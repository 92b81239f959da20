"""The marker of a place that is still being written.

What lies beside it is unfinished, unless it says otherwise itself: a mirror that never deletes keeps the marker
beside a whole medium.
"""

from jrc_archive.errors import JrcError, cause
from jrc_archive.format import names
from jrc_archive.format.header import find_intact
from jrc_archive.format.layout import SECTOR
from jrc_archive.format.voting import noisy_copies
from jrc_archive.storage.store import Store

CREATING = b"jrc-archive has not finished writing this medium. It holds no usable archive.\n"
SALVAGING = b"jrc salvage has not finished writing this folder. Run it again.\n"

_TAIL = 1024 * SECTOR  # of a packet file; every window has a header sector


def _files(store: Store) -> dict[str, int]:
    try:
        files = store.files()
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise JrcError(f"Cannot write to {store.location}: {cause(error)}. Name a folder.") from error
    return {name: size for name, size in files.items() if names.is_ours(name) or names.is_draft(name)}


def _beside_marker(files: dict[str, int]) -> list[str]:
    return [name for name in files if names.plain(name) != names.UNFINISHED]


def is_salvaging(store: Store) -> bool:
    """Whether a place has the marker of salvage."""
    name = next((name for name in _files(store) if names.plain(name) == names.UNFINISHED), None)
    return name is not None and store.read_bytes(name, 0, len(SALVAGING)) == SALVAGING


def check_target(store: Store, marker: bytes = SALVAGING) -> list[str]:
    """Refuse a place where writing would replace anything. Returns the leftovers of an unfinished medium.

    Salvage, whose `marker` is the default, may start afresh over all that salvage has left.
    """
    files = _files(store)
    ours = [name for name in files if names.is_ours(name)]
    if not (found := [name for name in ours if names.plain(name) == names.UNFINISHED]):
        if any(map(names.parse, ours)):
            raise JrcError(f"{store.location} already holds an archive. Name a new or empty folder.")
        if ours:
            raise JrcError(f"{store.location} has a {ours[0]}, which would be replaced. Name another folder.")
    elif not (marker == SALVAGING and is_salvaging(store)) and _reaches_its_end(store, files):
        raise JrcError(
            f"{store.location} already holds an archive, which seems finished in spite of its {found[0]}. "
            "Check it with `jrc verify`, and name a new or empty folder."
        )
    return _beside_marker(files)


def _reaches_its_end(store: Store, files: dict[str, int]) -> bool:
    """Header files, and headers with the sizes, are written last. What cannot be read may be either."""
    numbered = {name: said for name in files if (said := names.parse(name))}
    if any(not said.is_packet for said in numbered.values()):
        return True
    last = max((said.volume for said in numbered.values()), default=0)
    for name in (name for name, said in numbered.items() if said.volume == last):
        start = max(0, files[name] - _TAIL) // SECTOR * SECTOR
        tail = store.read_bytes(name, start, files[name] - start)
        headers = find_intact(tail)
        if (
            any(h.sizes for h in headers)
            or name in store.unreadable
            or (not headers and len(noisy_copies(tail)))
        ):
            return True
    return False


def begin(store: Store, marker: bytes) -> None:
    """Mark a place, and take away what an earlier run left unfinished."""
    leftovers = check_target(store, marker)
    store.put(names.UNFINISHED, marker)
    for name in leftovers:
        store.remove(name)


def finish(store: Store) -> None:
    store.remove(names.UNFINISHED)


def unfinished_files(store: Store) -> list[str]:
    """Those of a place that the caller has marked, with the marker last, which is the order of removal."""
    files = _files(store)
    marked = names.UNFINISHED in map(names.plain, files)
    return [*(_beside_marker(files) if marked else check_target(store)), names.UNFINISHED]


def abandon(store: Store) -> None:
    for name in unfinished_files(store):
        store.remove(name)
