"""What a scrub's findings mean: its status, its exit code, the trend of the margin, and the next step."""

from collections.abc import Sequence

from jrc_archive.check.advice import repair_steps
from jrc_archive.errors import exit_code
from jrc_archive.monitor.history.records import Run
from jrc_archive.monitor.results import ScrubReport

_LOOK_BACK = 30  # runs, so that a slow slide adds up to a warning
_NOTICEABLE = 0.01


def conclude(
    report: ScrubReport, earlier: Sequence[Run], numbers: Sequence[int | None], *, repaired: bool
) -> None:
    """Complete a report on the media present with those that are away, and with the runs before it.

    `numbers` are those of the media that were replaced.
    """
    states = {medium.state for medium in report.media if medium.path not in report.away}
    if report.status == "intact" and (report.replaced or states & {"absent", "unreachable"}):
        report.status = "recoverable"
    report.exit_code = exit_code(report.status, [*states, *(["replaced"] if report.replaced else [])])
    if report.status != "intact" and "unreachable" not in states and (warning := _falling(report, earlier)):
        report.margin_falling = True
        report.warnings.append(warning)
    report.advice = "\n".join(_advice(report, numbers, repaired)) or None


def _falling(report: ScrubReport, earlier: Sequence[Run]) -> str | None:
    before = [(r.headroom, r.parity_used or 0) for r in earlier if r.headroom is not None][-_LOOK_BACK:]
    if not before or not (now := report.margin):
        return None
    best, least_used = max(headroom for headroom, _ in before), min(used for _, used in before)
    if now.headroom < min(before[-1][0], best - _NOTICEABLE):
        return f"The margin is falling: from {best + 1:.2f} to {now.headroom + 1:.2f} times what a restore needs."
    if now.parity_used > max(before[-1][1], least_used + _NOTICEABLE):
        rise = f"from {least_used:.0%} to {now.parity_used:.0%}"
        return f"The margin is falling: the parity in use rose {rise}."
    return None


def _advice(report: ScrubReport, numbers: Sequence[int | None], repaired: bool) -> list[str]:
    lost = report.status == "lost"
    states = {m.path: m.state for m in report.media if lost or m.path not in report.away}
    heal: str | None = "Heal the damage"
    if repaired:
        here = [c for c in report.coverage if states.get(c.path) in ("intact", "damaged", "unread")]
        partly = any(coverage.checked_now < 1 for coverage in here)
        heal = "Damage seldom comes alone. Check and heal the rest now" if partly else None
    failed = [f"Replace {problem.path}" for problem in report.failures]
    steps = repair_steps(states, numbers, lost=lost, failed=failed, heal=heal)
    return [*map(str, steps), *([report.advice] if lost and report.advice else [])]
