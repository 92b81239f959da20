"""Looking into an archive: its file list and its manifests."""

from collections.abc import Iterator

from jrc_archive.archive.crew import Crew
from jrc_archive.archive.effort import stages
from jrc_archive.archive.opening import Media, open_archive
from jrc_archive.archive.recovery import Recovery
from jrc_archive.archive.reporting import advice_on_loss
from jrc_archive.archive.streams import ArchiveStreams
from jrc_archive.archive.unlocking import Passphrase, key_for
from jrc_archive.errors import DataLostError
from jrc_archive.format.layout import Group
from jrc_archive.format.manifest import Manifest, build_manifest
from jrc_archive.payload.catalog import Listing
from jrc_archive.results import Effort, Entry


def list_files(
    media: Media, *, effort: Effort = "normal", passphrase: Passphrase = None, jobs: int | None = None
) -> Iterator[Entry]:
    """The names in an archive. If some are lost, DataLostError follows the last one that is not."""
    budgets, archive = stages(effort), open_archive(media)
    key = key_for(archive, passphrase)
    with Crew(jobs) as crew:
        listing = Listing(ArchiveStreams(archive, crew, budgets, None), key, pool=crew.chunks, jobs=crew.jobs)
        for name, kind, size, mode, mtime_ns, start, stop in listing:
            volumes = list(archive.layout.volumes_of(start, stop))
            yield Entry(name=name, kind=kind, size=size, mode=mode, mtime_ns=mtime_ns, volumes=volumes)
    if not listing.complete:
        advice = advice_on_loss(archive, archive.missing_volumes, None, effort)
        raise DataLostError(f"The file list is incomplete. {advice}")


def read_manifests(media: Media, *, effort: Effort = "normal", jobs: int | None = None) -> Iterator[Manifest]:
    """The manifest of each group. If any state is lost, DataLostError follows the last manifest."""
    budgets, archive = stages(effort), open_archive(media)
    whole = archive.header.sizes is not None and not archive.out_of_reach
    with Crew(jobs) as crew:

        def read(group: Group) -> Manifest:
            recovery = Recovery(archive, group, archive.volumes[group.volume], crew, budgets)
            frames = recovery.frames
            if not recovery.recover_manifest() and recovery.recover():
                frames.complete()
            return build_manifest(group, frames.initial, frames.final, frames.has_final)

        for manifest in crew.each_group(read, archive.groups()):
            whole &= all(frame.final_state is not None for frame in manifest.frames)
            yield manifest
    if not whole:
        advice = advice_on_loss(archive, archive.missing_volumes, None, effort)
        raise DataLostError(f"The manifests are incomplete. {advice}")
