"""One run of a restore from one disc at a time.

It is a partial restore of whatever this disc and the kept bytes hold whole. Then it keeps this disc's part of the
members that reach beyond it, or into damage. Nothing that an earlier run did is taken on trust: files are looked
for in the target, and all other members are restored again from their headers.
"""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from jrc_archive.errors import JrcError, UsageError
from jrc_archive.payload.globs import Globs
from jrc_archive.payload.parse.catalog import Catalog
from jrc_archive.payload.parse.member_reader import Content, MemberReader
from jrc_archive.payload.parse.stream import Streams
from jrc_archive.payload.records.chunk import HEADER_SIZE, MAX_STORED
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.records.rows import Row
from jrc_archive.payload.unpack.delivery import Delivery
from jrc_archive.payload.unpack.discs import receipts
from jrc_archive.payload.unpack.discs.kept import JoinedStreams
from jrc_archive.payload.unpack.discs.ledger import Entry, Ledger, State, header_of, open_ledger
from jrc_archive.payload.unpack.dispatch import nothing_matches, with_folders_above
from jrc_archive.payload.unpack.folder_sink import FolderSink
from jrc_archive.payload.unpack.names import Twins
from jrc_archive.payload.unpack.outcome import Outcome
from jrc_archive.ranges import Range, Ranges
from jrc_archive.system.names import name_bytes, name_text

_LONGEST_RECORD = HEADER_SIZE + MAX_STORED
# One for the disc, the members that it makes whole, the files that hard links lack, and kept bytes gone bad.
_PASSES = 4


class Standing(NamedTuple):
    """Where a restore stands after a run. The outcome counts all runs so far."""

    outcome: Outcome
    needed: Ranges  # of the payload stream, up to ENDLESS while its size is unknown; empty once it has ended
    wants_catalog: bool  # It would tell that less is needed.


def extract_part(
    disc: Streams,
    target: Path,
    at_hand: Ranges,
    *,
    include: Sequence[str],
    overwrite: bool,
    change_names: bool,
) -> Standing:
    """Go on with a restore, from the ranges of the payload that are `at_hand`."""
    place, of_1_1 = (target / f".jrc-discs-{disc.archive_id.hex()[:digits]}" for digits in (16, 8))
    sink = FolderSink(target, Catalog(disc), overwrite=overwrite, change_names=change_names)
    with sink, open_ledger(sink.root, place) as (folder, ledger):
        patterns = b"\0".join(sorted(set(map(name_bytes, include))))
        if (began := ledger.facts.setdefault("include", patterns)) != patterns:
            words = " ".join(f"--include {name_text(pattern)!r}" for pattern in began.split(b"\0") if began)
            raise UsageError(
                f"The restore into {target} was begun with {words or 'no --include'}. Do the same for every "
                f"disc, or delete {place} to begin anew."
            )
        streams = JoinedStreams(disc, at_hand, folder, sink.flusher)
        standing = _Run(streams, sink, ledger, include).advance(name_bytes(place.name), overwrite)
    if ledger.damaged:
        standing.outcome.warnings.append(f"{place} was damaged, so the discs given before are needed again.")
    if of_1_1.exists():
        standing.outcome.warnings.append(
            f"{of_1_1} is from version 1.1 and is not used, so the discs given to that version are needed again. "
            "Delete it once the restore is whole."
        )
    sink.noted_in(standing.outcome)
    return standing


class _Run:
    def __init__(
        self, streams: JoinedStreams, sink: FolderSink, ledger: Ledger, include: Sequence[str]
    ) -> None:
        self._streams, self._sink, self._ledger = streams, sink, ledger
        self._include, self._outcome = include, Outcome()
        self._delivery = Delivery(sink, self._outcome)
        self._globs_below = functools.lru_cache(16)(lambda top: Globs.in_archive(include, [top]))

    def advance(self, own_name: bytes, overwrite: bool) -> Standing:
        ledger, facts, streams, paths = self._ledger, self._ledger.facts, self._streams, self._sink.paths
        first_run = "made" not in facts
        paths.resume(set(facts.get("made", b"").split(b"\0")), own_name, Twins(Catalog(streams)))
        paths.change_names |= bool(facts.get("change_names"))  # or the changed ones would not be found again
        freer = overwrite > facts.get("overwrite", 0) or paths.change_names > facts.get("change_names", 0)
        facts.update(overwrite=overwrite, change_names=paths.change_names)
        if streams.payload_size is not None:
            facts["size"] = streams.payload_size
        self._take_catalog()
        if first_run and facts.get("listed"):
            self._check_patterns(strict=True)
        self._imply_folders()
        for entry in ledger:
            self._recall(entry, retry=freer or streams.at_hand.covers(entry.start, entry.stop))
        self._read_disc()
        self._imply_folders()
        needed = self._commit()
        outcome = self._close(needed)
        ledger.ended = not needed
        if ledger.ended or facts.get("listed"):
            self._check_patterns(strict=False)
        return Standing(outcome, needed, bool(self._include) and not facts.get("listed"))

    def _take_catalog(self) -> None:
        """Once the file list is whole, it tells the end of every member, and which discs are not needed."""
        ledger, catalog = self._ledger, Catalog(self._streams)
        if ledger.facts.get("listed") or not sum(1 for _ in catalog) or catalog.gaps:
            return
        globs = Globs.in_archive(self._include, (row.name for row in catalog))

        def entry_of(row: Row) -> Entry:
            state: State = "taken" if row.kind in ("hardlink", "void") else "open"  # These need no header.
            state = state if not self._include or globs.matches(row.name) else "unwanted"
            header = b"" if row.kind == "file" else header_of(row.member())
            return Entry(row.position, 0, row.start, row.stop, row.stop, row.name, row.kind, state, header)

        ledger.complete(map(entry_of, catalog))
        ledger.facts["listed"] = not catalog.gaps

    def _check_patterns(self, *, strict: bool) -> None:
        """One that matches nothing is only a warning, once others may have restored something."""
        globs = Globs.in_archive(self._include, (entry.name for entry in self._ledger))
        for entry in self._ledger if self._include else ():
            globs.matches(entry.name)
        if globs.unmatched and (strict or set(globs.unmatched) == set(self._include)):
            self._ledger.ended = True
            raise JrcError(nothing_matches(globs.unmatched))
        if globs.unmatched:
            self._outcome.warnings.append(nothing_matches(globs.unmatched))

    def _imply_folders(self) -> None:
        entries = self._ledger if self._include else ()
        for _, folders in with_folders_above(entries, lambda entry: entry.state not in ("unwanted", "cut")):
            for folder in folders:
                self._delivery.imply(folder.member())

    def _recall(self, entry: Entry, *, retry: bool) -> None:
        """Count what an earlier run did and the target still shows. Anything else is to be done again."""
        delivery = self._delivery
        if entry.problem and retry:
            state: State = "taken" if entry.kind == "hardlink" else "open"
            entry = entry._replace(state=state, problem=None, holder=b"")
            self._ledger.put(entry)
        if entry.holder and (stamp := receipts.claim(entry, self._sink)):
            delivery.count(entry.member(), entry.holder)
            if stamp != entry.stamp:
                self._ledger.put(entry._replace(stamp=stamp))
        elif entry.state == "taken" and not entry.problem:
            if entry.kind == "file":
                self._ledger.put(entry._replace(state="open", holder=b""))
            else:
                delivery.take(entry.member())
        if entry.problem:
            delivery.problems[entry.name] = entry.problem, name_text(entry.reason)

    def _spans(self) -> set[Range]:
        return {span for _, span in self._to_read()}

    def _to_read(self) -> Iterator[tuple[Entry | None, Range]]:
        """Once the patterns have each met their one file, what is still unknown does not matter."""
        entries = (e for e in (self._ledger if self._include else ()) if e.kind not in ("folder", "hardlink"))
        names = [e.name for e in entries if e.state != "unwanted" and self._first_state(e.name) == "open"]
        found = bool(names) and Globs.in_archive(self._include, names).are_only(names)
        for entry, span in self._ledger.to_read(self._delivery.orphans):
            if not found or (entry and (entry.state != "cut" or entry.name in names)):
                yield entry, span

    def _read_disc(self) -> None:
        """Read all that is whole. The first pass also looks through the rest, for the headers that divide it."""
        streams = self._streams
        near = Ranges((start - _LONGEST_RECORD, stop + _LONGEST_RECORD) for start, stop in streams.at_hand)
        for _ in range(_PASSES):
            spans, available = self._spans(), streams.kept.ranges | streams.at_hand
            ranges = (near & spans) | (span for span in spans if available.covers(*span))
            if not ranges:
                break
            streams.keeping, near = True, Ranges()
            reader = MemberReader(streams, ranges)
            for member, content in reader:
                if not member.part:  # A later part of a stream is no member.
                    start = reader.chunk.start
                    streams.keeping = member.more or not available.covers(start, start + member.stored_size)
                    self._take(reader, member, content)
            found = {"end": reader.end, "size": reader.payload_size}
            self._ledger.facts.update((fact, value) for fact, value in found.items() if value is not None)

    def _take(self, reader: MemberReader, member: Member, content: Content) -> None:
        known, first, holder = self._ledger.get(member.position), reader.chunk, None
        state = known.state if known and known.state != "cut" else self._first_state(member.name)
        if state == "open":
            holder = member.name if self._delivery.take(member, content) else None
        elif member.kind == "file" and member.name in self._delivery.orphans:
            holder = self._delivery.adopt(member, content)
        whole = reader.finish(content)
        place = member.position, reader.after, first.start, first.stop, reader.chunk.stop
        if not whole:
            return self._ledger.put(known or Entry(*place, member.name, member.kind, "cut"))
        if known and known.state in ("taken", "unwanted"):
            entry = known
        else:
            state = "taken" if state == "open" else state
            entry = Entry(*place, member.name, member.kind, state, header_of(member))
        if holder and member.kind == "file":
            entry = receipts.with_receipt(entry, self._sink, holder, member, content)
        self._ledger.put(entry)

    def _first_state(self, name: bytes) -> State:
        """Without the file list, patterns are read as if the archive had only this top name."""
        wanted = not self._include or self._globs_below(name.partition(b"/")[0]).matches(name)
        return "open" if wanted else "unwanted"

    def _commit(self) -> Ranges:
        """Keep what later runs need of this disc, once the target has all else. Returns what they still lack."""
        ledger, problems, spans = self._ledger, self._delivery.problems, Ranges(self._spans())
        for entry in ledger if problems else ():
            if entry.state == "taken" and entry.kind in ("file", "hardlink") and entry.name in problems:
                problem, reason = problems[entry.name]
                ledger.put(entry._replace(problem=problem, reason=name_bytes(reason)))
        self._streams.keep(spans)
        self._sink.finish()
        ledger.facts["made"] = b"\0".join(self._sink.paths.made)
        ledger.commit()
        self._streams.kept.keep_only(spans)
        return spans - self._streams.kept.ranges

    def _close(self, needed: Ranges) -> Outcome:
        """While discs are needed, lost is only what this one should have given."""
        delivery, damage, lost = self._delivery, self._streams.lost & needed, dict[bytes, bool]()
        for entry, (start, stop) in self._to_read():
            if entry and entry.state == "cut":  # It may end long before `stop`.
                stop = next(iter(needed & [(start, stop)]), (start,))[0] + 1
            if entry and entry.kind != "folder" and (not needed or damage.overlaps(start, stop)):
                lost[entry.name] = entry.state in ("open", "cut")  # or else only its hard links are wanted
        delivery.lost = {name: None for name, wanted in lost.items() if wanted}
        if needed:
            delivery.orphans = {name: links for name, links in delivery.orphans.items() if name in lost}
            self._outcome.complete = False
        elif self._spans():
            self._outcome.lacks("Part of the archive fails its checks, so files may be missing unnamed.")
        return delivery.close()
