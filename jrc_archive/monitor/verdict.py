"""What the states of an archive's media mean, for a terminal and the report alike.

Besides those of a MediumReport, a medium's state may be healed, away or replaced.
"""

from collections.abc import Collection
from typing import Literal, NamedTuple

from jrc_archive.monitor.results import ScrubReport

Tone = Literal["bad", "warn", "open", "good"]

STALE_DAYS = 45  # a monthly schedule has missed a run by then
# Of exit codes. An archive that could not be checked may be lost, which is worse than recoverable damage.
SEVERITY = (0, 3, 1, 2, 130, 4)


class Verdict(NamedTuple):
    tone: Tone
    word: str  # for a shelf's summary
    sentence: str


# By what is known of the archive or of any of its media. The first that applies counts.
_VERDICTS = {
    "lost": Verdict("bad", "with data lost", "The media that were present cannot restore everything"),
    "vanished": Verdict("bad", "vanished", "The last scrub could not run: no medium was there"),
    "error": Verdict("bad", "not checked", "The last scrub could not run"),
    "unfinished": Verdict("warn", "not checked", "The last scrub has not finished"),
    "damaged": Verdict("warn", "damaged", "There is damage, and all data that was checked is recoverable"),
    "absent": (_SHORT := Verdict("warn", "short of a medium", "Not all media are there")),
    "unreachable": _SHORT,
    "replaced": Verdict("warn", "short of a medium", "A medium was replaced by a copy of another"),
    "stale": Verdict("warn", "overdue", f"Not all media were scrubbed in the last {STALE_DAYS} days"),
    "unchecked": Verdict("open", "intact", "No damage is known, but not everything is checked yet"),
    "healed": Verdict("good", "healed", "Damage was found and healed"),
    "all away": Verdict("good", "away", "Nothing was checked: all media are away"),
    "away": Verdict("good", "intact", "No damage is known, and some media are kept elsewhere"),
    "intact": Verdict("good", "intact", "All scrubbed media are intact"),
}


def verdict(facts: Collection[str]) -> Verdict:
    return next((each for fact, each in _VERDICTS.items() if fact in facts), _VERDICTS["intact"])


def states_after(report: ScrubReport) -> dict[str, str]:
    """In which a scrub has left its media, by their paths."""
    states: dict[str, str] = {medium.path: medium.state for medium in report.media}
    for state, paths in ("healed", report.healed), ("replaced", report.replaced), ("away", report.away):
        states |= dict.fromkeys(paths, state)
    return states


def verdict_on(report: ScrubReport) -> Verdict:
    """Of one run. Whatever raised an alarm goes before what is left to check."""
    facts = {report.status, *states_after(report).values()}
    if len(report.away) == len(report.media):
        facts.add("all away")
    elif report.status == "intact" and any(coverage.never_checked for coverage in report.coverage):
        facts.add("unchecked")
    elif report.status == "recoverable" and facts.isdisjoint(("healed", "absent", "unreachable", "replaced")):
        facts.add("damaged")  # though no single medium may show it
    return verdict(facts)
