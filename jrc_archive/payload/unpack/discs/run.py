"""One run of a restore from one disc at a time."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from jrc_archive.errors import JrcError, UsageError, cause
from jrc_archive.payload.parse.catalog import Catalog, files_touching, merge_ranges
from jrc_archive.payload.parse.stream import Streams
from jrc_archive.payload.records.chunk import PAYLOAD, ChunkCodec
from jrc_archive.payload.unpack.discs.assembler import Assembler
from jrc_archive.payload.unpack.discs.journal import Journal, State
from jrc_archive.payload.unpack.discs.kept import Kept, KeptCatalog, Records
from jrc_archive.payload.unpack.discs.ranges import ENDLESS, Ranges, common, within, without
from jrc_archive.payload.unpack.discs.selection import Selection
from jrc_archive.payload.unpack.dispatch import nothing_matches
from jrc_archive.payload.unpack.folder_sink import FolderSink
from jrc_archive.payload.unpack.names import Twins
from jrc_archive.payload.unpack.outcome import Outcome
from jrc_archive.system.names import name_bytes, name_text

COMMIT_EVERY = 256 << 20  # bytes read, which is what a kill costs at most
_MOST_DRAFTS = 10_000  # new ones between commits


class Standing(NamedTuple):
    """Where a restore stands after a run. The outcome counts all runs so far."""

    outcome: Outcome
    needed: Ranges  # of the payload stream, up to ENDLESS while its size is unknown; empty once it has ended
    wants_catalog: bool  # It would tell that less is needed.


def extract_part(
    streams: Streams,
    key: bytes | None,
    target: Path,
    at_hand: Ranges,
    *,
    include: Sequence[str],
    overwrite: bool,
    change_names: bool,
) -> Standing:
    """Go on with a restore, from the ranges of the payload that are `at_hand`."""
    name, patterns = (
        b".jrc-discs-" + streams.archive_id.hex()[:8].encode(),
        sorted(set(map(name_bytes, include))),
    )
    place = target / name.decode()
    sink = FolderSink(
        target, lambda name: twins.may_have(name), overwrite=overwrite, change_names=change_names
    )
    try:
        with sink, contextlib.closing(Journal(sink.root, name, sink.flusher, State(patterns))) as journal:
            if journal.state.include != patterns:
                began = " ".join(f"--include {name_text(pattern)!r}" for pattern in journal.state.include)
                raise UsageError(
                    f"The restore into {target} was begun with {began or 'no --include'}. Do the same for every "
                    f"disc, or delete {place} to begin anew."
                )
            run = _Run(streams, key, sink, journal, include)
            twins: Twins = Twins(Catalog(run.listed, key))
            try:
                standing = run.advance(at_hand, overwrite, change_names)
            except BaseException:
                sink.folders.forget()  # Once finished, those made since the last commit would pass for another's.
                raise
    except OSError as error:
        raise JrcError(
            f"Cannot keep the unfinished files in {place}: {cause(error)}. Mend that and run the command again; "
            "what is restored so far is kept."
        ) from error
    if journal.damaged:
        standing.outcome.warnings.append(f"{place} was damaged, so the discs given before are needed again.")
    sink.noted_in(standing.outcome)
    return standing


class _Run:
    def __init__(
        self, streams: Streams, key: bytes | None, sink: FolderSink, journal: Journal, include: Sequence[str]
    ) -> None:
        self._streams, self._key, self._sink, self._journal = streams, key, sink, journal
        self._state = state = journal.state
        self._codec = ChunkCodec(streams.archive_id, PAYLOAD, key)
        self._payload = Kept(journal, b"payload", state.payload)
        self._catalog = Kept(journal, b"catalog", state.catalog)
        self.listed = KeptCatalog(streams.archive_id, self._catalog)
        state.payload_size = state.payload_size or streams.payload_size
        if sum(len(data) for _, data in self.listed.catalog()) != streams.catalog_size:
            self._catalog.add_new(streams.catalog())
        self._selection = Selection(include, Catalog(self.listed, key), state.matched)
        self._read = self._freed = self._freeable = self._drafts = 0

    def advance(self, at_hand: Ranges, overwrite: bool, change_names: bool) -> Standing:
        state, selection = self._state, self._selection
        if selection.planned and selection.unmatched and not state.done:
            self._journal.remove()
            raise JrcError(nothing_matches(selection.unmatched))
        self._assembler = assembler = Assembler(
            self._sink, self._journal, self._payload, self._codec, selection
        )
        member_log = assembler.member_log
        freer = overwrite > state.overwrite or change_names > state.change_names
        state.overwrite, state.change_names = overwrite, change_names
        for entry in member_log.problems.values():
            if entry.member.kind != "folder" and (freer or not without([(entry.start, entry.stop)], at_hand)):
                assembler.read_again(entry)
        self._freeable = sum(stop - start for start, stop in state.waiting.values())
        for _ in range(3):  # What turns out to be needed again may well be at hand.
            assembler.reopened = self._payload.forgot = False
            self._read_all(at_hand)
            self._commit()
            assembler.make_links()
            if not assembler.reopened and not self._payload.forgot:
                break
        needed = without(self._to_do(), self._payload.ranges())
        outcome = self._outcome(needed, at_hand)
        self._commit()
        if not needed:
            self._sink.folders.finish(self._sink.reach)
            self._sink.sync()
            self._journal.remove()
        if selection.unmatched and (selection.planned or not needed):
            if not needed and not state.matched:
                raise JrcError(nothing_matches(selection.unmatched))
            outcome.warnings.append(nothing_matches(selection.unmatched))
        return Standing(outcome, needed, bool(state.include) and not selection.planned)

    def _to_do(self) -> Ranges:
        wanted = common(self._selection.ranges, [(0, self._state.payload_size or ENDLESS)])
        return without(wanted, self._state.done)

    def _read_all(self, at_hand: Ranges) -> None:
        self._catch_up(None)
        to_do = self._to_do()
        new = common(without(to_do, self._payload.ranges()), at_hand)
        records = Records(self._payload, to_do, self._streams.payload(new) if new else (), self._codec)
        for record in records:
            raw = self._codec.decode(record)
            if raw is None or self._assembler.take(record, raw):
                records.keep(record)
                self._freeable += record.stop - record.start
            if raw is not None:
                self._catch_up(record.header.offset + len(raw))
            self._read += record.stop - record.start
            if self._read >= COMMIT_EVERY or len(self._state.drafts) > self._drafts + _MOST_DRAFTS:
                self._commit()

    def _catch_up(self, offset: int | None) -> None:
        """Until a commit, a record takes room twice: as it waited, and in its draft."""
        for size in self._assembler.catch_up(offset):
            self._freed, self._freeable = self._freed + size, self._freeable - size
            if self._freed >= min(max(self._freeable // 32, 1 << 20), COMMIT_EVERY):
                self._commit()

    def _commit(self) -> None:
        state, paths = self._state, self._sink.paths
        state.done, state.covered = merge_ranges(state.done), merge_ranges(state.covered)
        state.made, state.renamed = paths.made, list(paths.renamed.items())
        self._payload.keep_only(merge_ranges([*self._to_do(), *state.waiting.values()]))
        drafts = {draft.leaf for draft in state.drafts.values()}
        self._journal.commit(self._sink.sync, drafts | self._payload.leaves() | self._catalog.leaves())
        self._assembler.name_drafts()
        self._read, self._freed, self._drafts = 0, 0, len(state.drafts)

    def _outcome(self, needed: Ranges, at_hand: Ranges) -> Outcome:
        state, selection, member_log = self._state, self._selection, self._assembler.member_log
        outcome = Outcome(member_log.files, member_log.size)
        for _, (status, member, _, _, note, _) in sorted(member_log.problems.items()):
            if status == "conflict":
                outcome.conflicts.append(name_text(member.name))
            else:
                outcome.failures.append((name_text(member.name), name_text(note)))
                outcome.unfit_names |= status == "unfit"
        unfinished = [draft for draft in state.drafts.values() if not draft.tried]
        if needed:  # Lost is what these discs should have given.
            stops = (
                (draft, next(within(needed, draft.stop, ENDLESS), (ENDLESS,))[0]) for draft in unfinished
            )
            lost = [name_text(draft.member.name) for draft, at in stops if any(within(at_hand, at, at + 1))]
            touched = files_touching(self.listed, self._key, common(needed, at_hand))
            lost += [name for name in touched if selection.wants(name_bytes(name))]
        else:
            members = [
                *(draft.member for draft in unfinished),
                *(link.member for link in member_log.waiting_links()),
            ]
            lost = [name_text(member.name) for member in members]
            sound = state.sound and not self._to_do()
            if selection.planned or not sound or merge_ranges(state.covered) != [(0, state.tar_size)]:
                rows = (row for row in Catalog(self.listed, self._key) if row.kind not in ("folder", "void"))
                lost += [
                    name_text(r.name)
                    for r in rows
                    if r.position not in member_log.logged and selection.wants(r.name)
                ]
                if not (sound and selection.planned):
                    outcome.complete = False
                    outcome.warnings.append(
                        "Part of the archive fails its checks, so files may be missing unnamed."
                    )
        outcome.lost_files = list(dict.fromkeys(lost))
        outcome.complete &= not (needed or lost or outcome.failures)
        return outcome
