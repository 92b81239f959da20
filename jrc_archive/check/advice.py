"""What to do about media that are damaged, away or failing, for a terminal and for the report alike."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from jrc_archive.system.shell import command_line


class Step(NamedTuple):
    text: str
    command: str | None = None

    def __str__(self) -> str:
        return f"{self.text} with: {self.command}" if self.command else self.text


def repair_steps(
    states: Mapping[str, str],
    replaced: Iterable[int | None] = (),
    *,
    lost: bool = False,
    failed: Iterable[str] = (),
    heal: str | None = "Heal the damage",
) -> list[Step]:
    """`states` are by path. `failed` says what could not be healed, and `heal` how to ask for a repair.

    `replaced` are the numbers of the media that have made way for copies of others.
    """
    present = [path for path, state in states.items() if state not in ("absent", "unreachable", "away")]
    repair, steps = command_line(["jrc", "repair", *present]), []
    if not lost:
        steps += [Step(text, f"{repair} --to NEW_MEDIUM") for text in failed]
        if heal and "damaged" in states.values():
            steps.append(Step(heal, repair))
    for path, state in states.items():
        if state == "unreachable":
            text = f"Check the connection to {path}, its links and its permissions, and run this again."
            steps.append(Step(text))
        elif state == "absent" and (lost or not present):
            steps.append(Step(f"Mount {path}, and scrub again: it may hold what the others lack."))
        elif state == "absent":
            steps.append(Step(f"Mount {path} or, if it is lost, write it anew", f"{repair} --to NEW_MEDIUM"))
    for number in replaced:
        text = f"If the copy is meant, scrub once with --accept. If not, write medium {number} anew"
        steps.append(Step(text, f"{repair} --to NEW_MEDIUM --number {number}"))
    return steps
