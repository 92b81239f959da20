"""What a scrub's findings mean: its status, its exit code, the trend of the margin, and the next step."""

from collections.abc import Sequence

from jrc_archive.check.advice import repair_steps
from jrc_archive.errors import EXIT_CODES
from jrc_archive.monitor.history.records import Run
from jrc_archive.monitor.results import ScrubReport

_LOOK_BACK = 30  # runs, so that a slow slide adds up to a warning
_NOTICEABLE = 0.01


def conclude(report: ScrubReport, earlier: Sequence[Run], *, repaired: bool) -> None:
    """Complete a report on the media present with those that are away, and with the runs before it."""
    states = {medium.state for medium in report.media}
    if report.status == "intact" and states & {"absent", "unreachable"}:
        report.status = "recoverable"
    report.exit_code = EXIT_CODES[report.status]
    if "unreachable" in states and not states & {"absent", "damaged"}:
        report.exit_code = 1  # nothing is known to be wrong with the data
    if report.status != "intact" and "unreachable" not in states and (warning := _falling(report, earlier)):
        report.margin_falling = True
        report.warnings.append(warning)
    report.advice = "\n".join(_advice(report, repaired)) or None


def _falling(report: ScrubReport, earlier: Sequence[Run]) -> str | None:
    before = [(r.headroom, r.parity_used or 0) for r in earlier if r.headroom is not None][-_LOOK_BACK:]
    if not before or not (now := report.margin):
        return None
    best, least_used = max(headroom for headroom, _ in before), min(used for _, used in before)
    if now.headroom < min(before[-1][0], best - _NOTICEABLE):
        return f"The margin is falling: from {best + 1:.2f} to {now.headroom + 1:.2f} times what a restore needs."
    if now.parity_used > max(before[-1][1], least_used + _NOTICEABLE):
        return (
            f"The margin is falling: the parity in use rose from {least_used:.0%} to {now.parity_used:.0%}."
        )
    return None


def _advice(report: ScrubReport, repaired: bool) -> list[str]:
    states, lost = {medium.path: medium.state for medium in report.media}, report.status == "lost"
    heal: str | None = "Heal the damage"
    if repaired:
        partly = any(
            c.checked_now < 1 for c in report.coverage if states[c.path] not in ("absent", "unreachable")
        )
        heal = "Damage seldom comes alone. Check and heal the rest now" if partly else None
    steps = repair_steps(states, lost=lost, failed=[f"Replace {p.path}" for p in report.failures], heal=heal)
    return [*map(str, steps), *([report.advice] if lost and report.advice else [])]
