"""What a scrub's findings mean: its status, its exit code, the trend of the margin, and the next step."""

from collections.abc import Sequence

from jrc_archive.check.advice import Step, repair_steps
from jrc_archive.errors import exit_code, explain
from jrc_archive.monitor.history.records import Run
from jrc_archive.monitor.results import ScrubReport, ShelfReport
from jrc_archive.results import Status
from jrc_archive.system.shell import command_line

_LOOK_BACK = 30  # runs, so that a slow slide adds up to a warning
_NOTICEABLE = 0.01
# An archive that could not be checked may be lost, so that is worse than damage which is known to be recoverable.
SEVERITY = (0, 3, 1, 2, 130, 4)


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


def conclude_shelf(report: ShelfReport, error: BaseException | None = None) -> None:
    codes = [each.exit_code for each in report.archives] + [int(bool(report.failures))]
    report.exit_code = max(codes, key=SEVERITY.index)
    if error:
        report.error, report.exit_code = explain(error)
    statuses: dict[int, Status] = {0: "intact", 3: "recoverable", 4: "lost"}
    report.status = statuses.get(report.exit_code) or "error"


def replacement_step(present: Sequence[str], number: int | None) -> Step:
    command = command_line(["jrc", "repair", *present, "--to", "NEW_MEDIUM", "--number", str(number)])
    return Step(
        f"If the copy is meant, scrub once with --accept. If not, write medium {number} anew", command
    )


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


def _advice(report: ScrubReport, numbers: Sequence[int | None], repaired: bool) -> list[str]:
    states, lost = {medium.path: medium.state for medium in report.media}, report.status == "lost"
    heal: str | None = "Heal the damage"
    if repaired:
        partly = any(
            c.checked_now < 1 for c in report.coverage if states[c.path] not in ("absent", "unreachable")
        )
        heal = "Damage seldom comes alone. Check and heal the rest now" if partly else None
    present = [path for path, state in states.items() if state not in ("absent", "unreachable")]
    states = {path: state for path, state in states.items() if lost or path not in report.away}
    steps = repair_steps(states, lost=lost, failed=[f"Replace {p.path}" for p in report.failures], heal=heal)
    steps += [replacement_step(present, number) for number in numbers]
    return [*map(str, steps), *([report.advice] if lost and report.advice else [])]
