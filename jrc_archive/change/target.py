"""Whether a job may write a new medium into the folder that the user named, and what becomes of the files there."""

from jrc_archive.errors import JrcError
from jrc_archive.format import companions, names
from jrc_archive.format.marker import Job
from jrc_archive.read.find.contents import hint
from jrc_archive.read.inventory import Medium
from jrc_archive.storage.store import Store

_ELSEWHERE = "Name a new or empty folder."


def goes_on(medium: Medium, job: Job) -> bool:
    """Whether a place holds the beginning of what a job is to write."""
    earlier = medium.job
    if "salvage" in (job.command, earlier.command):
        return job.command == earlier.command
    if earlier.command != job.command and not job.closed:  # a create has yet to write the rest
        return False
    return earlier.archive == job.archive != "" and job.medium in (0, earlier.medium)


def preview(store: Store) -> Medium:
    """What the door will find, so that a job can be refused before it does anything."""
    if store.is_being_written():
        raise busy(store)
    return Medium(store)


def busy(store: Store) -> JrcError:
    return JrcError(f"Another jrc is writing to {store.location}. Wait for it to finish, and run this again.")


def leftovers(medium: Medium, job: Job, *, start_over: bool = False) -> list[str]:
    """The files that an unfinished job has left. Raises JrcError unless this one takes them up or may drop them."""
    place, earlier = medium.store.location, medium.job
    if medium.failure and not medium.store.is_vacant():
        raise JrcError(f"Cannot write to {place}: {medium.failure}. Name a folder.")
    ours = [f.name for f in medium.files if names.is_ours(f.name) or names.is_draft(f.name)]
    ours = [name for name in ours if names.plain(name) != names.UNFINISHED]
    written = any(hint(file.name) for file in medium.contents.files)  # which leaves out mere reserved space
    archives = {
        h.archive_id.hex() for h in medium.contents.seen.values() if medium.contents.weight(h).packets
    }
    for name, reason in (medium.unseen or medium.store.unreadable).items():
        if name in ours or name in medium.unseen:
            raise JrcError(f"Cannot read {name} in {place}: {reason}. It may be in use. {_ELSEWHERE}")
    if (written or archives) and not medium.marked:
        raise JrcError(f"{place} already holds an archive. {_ELSEWHERE}")
    for name in filter(names.is_text, ours):
        if not (medium.marked and companions.SIGN in medium.store.read_bytes(name, 0, 200)):
            raise JrcError(f"{place} has a {name}, which would be replaced. Name another folder.")
    if len(archives.union([earlier.archive]) - {""}) > 1:
        raise JrcError(f"{place} is unfinished, and also holds files of another archive. {_ELSEWHERE}")
    if goes_on(medium, job) and not start_over:
        return ours
    if medium.marked and medium.finished:
        raise JrcError(
            f"{place} already holds an archive, which seems finished in spite of its {names.UNFINISHED}. "
            "Check it with `jrc verify`, and name a new or empty folder."
        )
    # A create has read from files that are still there, or from a stream that the same command gives again.
    last = max((said.volume for name in ours if (said := names.parse(name))), default=0)
    again = (earlier.command, earlier.settings) == (job.command, job.settings)
    begun = any(map(names.checkpoint_of, ours)) or last > (1 if again else 0)
    scrap = earlier.command in ("create", "stream") and (not begun or (again and job.command == "stream"))
    if (written or begun or earlier.command == "salvage") and not (start_over or scrap):  # that in subfolders
        raise JrcError(
            f"{place} already holds an archive, as far as another job has written it. Run that command again to "
            "finish it, or discard it with --start-over, which `create` and `repair --to` take."
        )
    return ours
