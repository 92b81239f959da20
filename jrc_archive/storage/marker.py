"""The marker of a place that is still being written. Everything of ours beside it is unfinished."""

from jrc_archive.errors import JrcError, cause
from jrc_archive.format import names
from jrc_archive.storage.store import Store

CREATING = b"jrc-archive has not finished writing this medium. It holds no usable archive.\n"
SALVAGING = b"jrc salvage has not finished writing this folder. Run it again.\n"


def check_target(store: Store) -> list[str]:
    """Refuse a place where writing would replace anything. Returns the leftovers of an unfinished medium."""
    try:
        files = store.files()
    except FileNotFoundError:
        return []
    except OSError as error:
        raise JrcError(f"Cannot write to {store.location}: {cause(error)}. Name a folder.") from error
    ours = [name for name in files if names.is_ours(name)]
    if names.UNFINISHED not in map(names.plain, ours):
        if any(map(names.parse, ours)):
            raise JrcError(f"{store.location} already holds an archive. Name a new or empty folder.")
        if ours:
            raise JrcError(f"{store.location} has a {ours[0]}, which would be replaced. Name another folder.")
    leftovers = ours + [name for name in files if names.is_draft(name)]
    return [name for name in leftovers if names.plain(name) != names.UNFINISHED]


def begin(store: Store, marker: bytes) -> None:
    """Mark a place, and take away what an earlier run left unfinished."""
    leftovers = check_target(store)
    store.put(names.UNFINISHED, marker)
    for name in leftovers:
        store.remove(name)


def finish(store: Store) -> None:
    store.remove(names.UNFINISHED)


def unfinished_files(store: Store) -> list[str]:
    """With the marker last, which is the order in which to remove them."""
    return [*check_target(store), names.UNFINISHED]


def abandon(store: Store) -> None:
    for name in unfinished_files(store):
        store.remove(name)
