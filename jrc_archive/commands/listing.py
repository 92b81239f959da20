"""Looking into an archive: its file list and its manifests."""

from collections.abc import Callable, Iterator, Sequence

from jrc_archive.errors import DataLostError
from jrc_archive.format.layout import Group
from jrc_archive.format.manifest import Manifest, build_manifest
from jrc_archive.payload.globs import Globs, selected
from jrc_archive.payload.parse.catalog import Listing
from jrc_archive.read.group import GroupReader
from jrc_archive.read.open import open_archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.read.summary import advice_on_loss
from jrc_archive.read.unlock import Passphrase, key_for
from jrc_archive.results import Effort, Entry
from jrc_archive.storage.location import Locations, as_list
from jrc_archive.system.names import name_text
from jrc_archive.workers import Workers


def list_files(
    media: Locations,
    *,
    include: Sequence[str] = (),
    files: Locations | None = None,
    effort: Effort = "normal",
    passphrase: Passphrase = None,
    jobs: int | None = None,
    on_unmatched: Callable[[str], None] | None = None,
) -> Iterator[Entry]:
    """The names in an archive, or those that `restore` would take with the same `include` and `files`.

    At the end, `on_unmatched` gets each pattern that matched nothing, and if names are lost, DataLostError follows.
    """
    archive = open_archive(media)
    key, include = key_for(archive, passphrase), selected(include, None if files is None else as_list(files))
    with Workers(jobs, effort) as workers:
        listing = Listing(ArchiveStreams(archive, workers, key))
        globs = Globs.in_archive(include, (row.name for row in listing))
        for row in listing:
            if row.kind != "void" and (not include or globs.matches(row.name)):
                yield Entry(
                    name=name_text(row.name),
                    kind=row.kind,
                    size=row.size,
                    mode=row.mode,
                    mtime_ns=row.mtime_ns,
                    volumes=list(archive.layout.volumes_of(*row.needs)),
                )
    if on_unmatched:
        for pattern in globs.unmatched:
            on_unmatched(pattern)
    if not listing.complete:
        advice = advice_on_loss(archive, archive.missing_volumes, None, effort)
        raise DataLostError(f"The file list is incomplete. {advice}")


def read_manifests(
    media: Locations, *, effort: Effort = "normal", jobs: int | None = None
) -> Iterator[Manifest]:
    """The manifest of each group. If any state is lost, DataLostError follows the last manifest."""
    archive = open_archive(media)
    whole = archive.header.sizes is not None and not archive.out_of_reach
    with Workers(jobs, effort) as workers:

        def read(group: Group) -> Manifest:
            reader = GroupReader(archive, group, archive.volumes[group.volume], workers)
            frames = reader.frames
            if not reader.recover_manifest() and reader.recover():
                frames.complete()
            return build_manifest(group, frames.initial, frames.final, frames.has_final)

        for manifest in workers.each_group(read, archive.groups()):
            whole &= all(frame.final_state is not None for frame in manifest.frames)
            yield manifest
    if not whole:
        advice = advice_on_loss(archive, archive.missing_volumes, None, effort)
        raise DataLostError(f"The manifests are incomplete. {advice}")
