"""How an archive stands according to the history alone, and what its owner should do."""

import shlex
from dataclasses import dataclass
from typing import Literal

from jrc_archive.check.advice import Step, repair_steps
from jrc_archive.monitor.history.records import KnownMedium, Run

Tone = Literal["bad", "warn", "open", "good"]

_STALE_DAYS = 45  # a monthly schedule has missed a run by then


def state_of(medium: KnownMedium) -> tuple[str, Tone]:
    """The checks count as well as the state, since a run that was cut short leaves only those."""
    if medium.state in ("absent", "unreachable"):
        return medium.state, "warn"
    if medium.state == "damaged" or any(check.due and check.map for check in medium.checks.values()):
        return "damaged", "warn"
    if medium.never_checked:
        return ("partly checked" if medium.never_checked < 1 else "not checked"), "open"
    return ("healed" if medium.state == "healed" else "intact"), "good"


@dataclass
class Summary:
    archive_id: str
    media: list[KnownMedium]
    runs: list[Run]
    state: str  # the path of the history
    now: float

    @property
    def last(self) -> Run:
        return self.runs[-1]

    def _in_state(self, *states: str) -> list[KnownMedium]:
        return [medium for medium in self.media if state_of(medium)[0] in states]

    def _stale(self) -> list[KnownMedium]:
        return [m for m in self.media if m.seen is not None and self.now - m.seen > _STALE_DAYS * 86400]

    @property
    def lost(self) -> bool:
        judged = next((run.status for run in reversed(self.runs) if run.status not in (None, "error")), None)
        return judged == "lost" or any(c.lost for medium in self.media for c in medium.checks.values())

    def headline(self) -> tuple[str, Tone]:
        if self.lost:
            return "The media that were present cannot restore everything", "bad"
        if self.last.status == "error":
            return "The last scrub could not run", "bad"
        if self.last.finished is None:
            return "The last scrub has not finished", "warn"
        if self._in_state("damaged"):
            return "There is damage, and all data that was checked is recoverable", "warn"
        if self._in_state("absent", "unreachable"):
            return "Not all media are there", "warn"
        if self._stale():
            return f"Not all media were scrubbed in the last {_STALE_DAYS} days", "warn"
        if self._in_state("partly checked", "not checked"):
            return "No damage is known, but not everything is checked yet", "open"
        return (
            "Damage was found and healed" if self._in_state("healed") else "All scrubbed media are intact"
        ), "good"

    def steps(self) -> list[Step]:
        away = self._in_state("absent", "unreachable")
        steps = []
        scrub = shlex.join(["jrc", "scrub", *self.last.places, "--state", self.state, "--share", "100"])
        if error := self.last.details.get("error"):
            steps.append(Step(error))
        elif self.last.finished is None:
            steps.append(Step("If the last scrub is no longer running, it was killed. Run it again", scrub))
        if self.lost:
            steps.append(
                Step(
                    "Keep every medium, however damaged. Add any other medium or copy to this command, and "
                    "restore what can be restored",
                    shlex.join(
                        ["jrc", "restore", *(m.path for m in self.media), "--effort", "max", "--to", "DIR"]
                    ),
                )
            )
        failures = self.last.details.get("failures")
        steps += repair_steps(
            {medium.path: state_of(medium)[0] for medium in self.media},
            lost=self.lost,
            failed=[f"{' '.join(failures)} Write a replacement"] if failures else [],
            heal=None if failures else "Heal the damage",
        )
        for medium in self.media:
            if medium.path not in self.last.places and (
                state_of(medium)[1] != "good" or medium in self._stale()
            ):
                text = f"The last scrub did not name {medium.path}. Scrub it or, if it is retired, forget it"
                steps.append(Step(text, f"{scrub} --accept"))
            elif medium in self._stale() and medium not in away:
                steps.append(
                    Step(f"{medium.path} is overdue. See that its schedule runs", "jrc schedule --list")
                )
            if medium.times_healed >= 3 and medium.state == "healed":
                steps.append(
                    Step(f"{medium.path} was healed {medium.times_healed} times. Its disk may be failing.")
                )
        if self.last.finished is not None and self._in_state("damaged", "absent", "unreachable"):
            steps.append(Step("Then scrub again, and write this page anew."))
        if not steps and self._in_state("partly checked", "not checked"):
            steps.append(Step("The coming scrubs check the rest. To do it now", scrub))
        return steps or [Step("Nothing. Let the scrubs go on.")]
