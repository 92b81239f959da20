"""Comparing an archive with the files that it should hold."""

from collections.abc import Iterable, Sequence

from jrc_archive.check.archive import read_afresh
from jrc_archive.commands.one_drive import ask_for_discs, at_hand
from jrc_archive.errors import UsageError
from jrc_archive.payload.compare import Comparison
from jrc_archive.payload.compare_discs import compare_part
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.read.open import open_archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.read.summary import advice_after, report_on
from jrc_archive.read.unlock import Passphrase, key_for
from jrc_archive.results import CompareReport, Effort, Problem, Progress
from jrc_archive.storage.location import Locations, as_list
from jrc_archive.system.names import name_key, name_text
from jrc_archive.system.state import state_folder
from jrc_archive.workers import Workers


def compare(
    media: Locations,
    sources: Locations,
    *,
    exclude: Sequence[str] = (),
    files: Locations | None = None,
    quick: bool = False,
    disc_by_disc: bool = False,
    effort: Effort = "normal",
    passphrase: Passphrase = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> CompareReport:
    """Compare every byte, link and name of the sources with what the media give, read past the cache.

    `sources`, `exclude` and `files` are those of `create`. `quick` goes by the sizes and times in the file
    list. A difference is no exception: look at the report's `same`. With `disc_by_disc`, call it for one disc
    after the other until `discs_needed` is empty.
    """
    if quick and disc_by_disc:
        raise UsageError(
            "--quick needs only the last disc, which has the file list. Leave out --disc-by-disc."
        )
    archive = open_archive(media, alone=disc_by_disc, unfinished=False)
    local = [medium.store.identity for medium in archive.media if not medium.store.remote]
    wanted = Sources(as_list(sources), exclude, None if files is None else as_list(files), local)
    key = key_for(archive, passphrase)
    read_afresh(archive)
    comparison = Comparison(wanted)
    with Workers(jobs, effort, progress) as workers:
        streams = ArchiveStreams(archive, workers, key)
        if disc_by_disc:
            comparison, needed = compare_part(wanted, streams, at_hand(archive), state_folder())
        else:
            (comparison.by_file_list if quick else comparison.by_contents)(streams)
    report = _report(streams, comparison, quick)
    if disc_by_disc:
        ask_for_discs(report, streams, needed)
        if needed:
            report.same, report.status = False, "lost"
    report.warnings += _warnings(wanted, comparison, report)
    return report


def _report(streams: ArchiveStreams, found: Comparison, quick: bool) -> CompareReport:
    archive, read, new = streams.archive, report_on(streams), found.only_in_source()
    unchecked = [Problem(path=name_text(name), reason=reason) for name, reason in found.unchecked.items()]
    read.lost_files = _sorted(found.lost)
    if not archive.alone and (read.frames.lost or found.lost or not found.all_named):
        read.status, read.advice = "lost", advice_after(streams)
    elif read.status == "recoverable":
        read.advice = "A medium is damaged. Run `jrc repair` on all media before you delete any original."
    return CompareReport(
        **vars(read),
        same=not (found.different or new or unchecked),
        quick=quick,
        files=found.files,
        size=found.size,
        different=_sorted(found.different),
        rotted=_sorted(found.rotted),
        only_in_source=_sorted(name for name in new if name not in found.unchecked),
        only_in_archive=_sorted(found.only_in_archive()),
        unchecked=sorted(unchecked, key=lambda problem: problem.path),
    )


def _warnings(sources: Sources, found: Comparison, report: CompareReport) -> list[str]:
    warnings = sources.warnings()
    warnings += [
        f"Skipped {sources.path(name)}: no archive holds a socket or a device." for name in found.skipped
    ]
    if not found.all_named:
        warnings.append("Part of the file list is lost, so files that were archived may be named as new.")
    elif found.tops and {*map(name_key, found.tops)}.isdisjoint(map(name_key, sources.tops)):
        warnings.append(
            f"No source has the name of one that was archived, such as {name_text(min(found.tops))}. "
            "Name the sources as they were named to `jrc create`."
        )
    if report.rotted:
        warnings.append(
            "A file that differs with the same size and time has probably rotted on its disk. The archive may hold "
            "the only good copy: restore it elsewhere and look at both, before you archive or delete either."
        )
    if report.same and not report.files:
        warnings.append(
            "No file was compared. Check the sources and the patterns, and that their disk is mounted."
        )
    if report.quick and report.missing_volumes:
        warnings.append(
            "Some volumes are not at hand. Their files are in the file list, but were not looked for."
        )
    return warnings


def _sorted(names: Iterable[bytes]) -> list[str]:
    return sorted(map(name_text, names))
