"""What a scrub's findings mean: its status, its exit code, the trend of the margin, and the next step."""

import shlex
from collections.abc import Sequence

from jrc_archive.health.history import Run
from jrc_archive.health.outcomes import ScrubReport

_LOOK_BACK = 30  # runs, so that a slow slide adds up to a warning
_NOTICEABLE = 0.01


def conclude(report: ScrubReport, earlier: Sequence[Run], *, repaired: bool) -> None:
    """Complete a report on the media present with those that are away, and with the runs before it."""
    states = {medium.state for medium in report.media}
    if report.status == "intact" and states & {"absent", "unreachable"}:
        report.status = "recoverable"
    report.exit_code = {"intact": 0, "recoverable": 3, "lost": 4}[report.status]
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
    present = [medium.path for medium in report.media if medium.state not in ("absent", "unreachable")]
    command, advice = shlex.join(["jrc", "repair", *present]), []
    for medium in report.media:
        if medium.state == "unreachable":
            advice.append(f"Check the connection to {medium.path}, and scrub again.")
        elif medium.state == "absent" and report.status == "lost":
            advice.append(f"Mount {medium.path}, and scrub again: it may hold what the others lack.")
        elif medium.state == "absent":
            advice.append(
                f"Mount {medium.path} or, if it is lost, write it anew with: {command} --to NEW_MEDIUM"
            )
    if report.status == "lost":
        return [*advice, report.advice] if report.advice else advice
    for problem in report.failures:
        advice.append(f"Replace {problem.path} with: {command} --to NEW_MEDIUM")
    if any(medium.state == "damaged" for medium in report.media):
        if not repaired:
            advice.append(f"Heal the damage with: {command}")
        elif any(coverage.checked_now < 1 for coverage in report.coverage if coverage.path in present):
            advice.append(f"Damage seldom comes alone. Check and heal the rest now with: {command}")
    return advice
