"""How an archive stands according to the history alone, and what its owner should do."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from jrc_archive.check.advice import Step, repair_steps
from jrc_archive.monitor.history.records import KnownMedium, Run
from jrc_archive.monitor.scrub.status import replacement_step
from jrc_archive.system.shell import command_line

Tone = Literal["bad", "warn", "open", "good"]

_STALE_DAYS = 45  # a monthly schedule has missed a run by then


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

    @cached_property
    def away_until(self) -> dict[str, float]:
        return {path: until for run in self.runs for path, until in run.details.get("away", {}).items()}

    def state_of(self, medium: KnownMedium) -> tuple[str, Tone]:
        """The checks count as well as the state, since a run that was cut short leaves only those."""
        if medium.state == "away":
            return ("away", "good") if self.now < self.away_until.get(medium.path, 0) else ("absent", "warn")
        if medium.state in ("absent", "unreachable", "replaced"):
            return medium.state, "warn"
        if medium.state == "damaged" or any(check.due and check.map for check in medium.checks.values()):
            return "damaged", "warn"
        if medium.never_checked:
            return ("partly checked" if medium.never_checked < 1 else "not checked"), "open"
        return ("healed" if medium.state == "healed" else "intact"), "good"

    def _in_state(self, *states: str) -> list[KnownMedium]:
        return [medium for medium in self.media if self.state_of(medium)[0] in states]

    def _stale(self) -> list[KnownMedium]:
        away = self._in_state("away")
        return [m for m in self.media if m.seen and self.now - m.seen > _STALE_DAYS * 86400 and m not in away]

    @property
    def lost(self) -> bool:
        judged = next((run.status for run in reversed(self.runs) if run.status not in (None, "error")), None)
        return judged == "lost" or any(c.lost for medium in self.media for c in medium.checks.values())

    def headline(self) -> tuple[str, Tone]:
        if self.lost:
            return "The media that were present cannot restore everything", "bad"
        if self.last.status == "error" and self.media and self._in_state("absent") == self.media:
            return "The last scrub could not run: no medium was there", "bad"
        if self.last.status == "error":
            return "The last scrub could not run", "bad"
        if self.last.finished is None:
            return "The last scrub has not finished", "warn"
        if self._in_state("damaged"):
            return "There is damage, and all data that was checked is recoverable", "warn"
        if self._in_state("absent", "unreachable"):
            return "Not all media are there", "warn"
        if self._in_state("replaced"):
            return "A medium was replaced by a copy of another", "warn"
        if self._stale():
            return f"Not all media were scrubbed in the last {_STALE_DAYS} days", "warn"
        if any(medium.never_checked for medium in self.media):
            return "No damage is known, but not everything is checked yet", "open"
        if self._in_state("healed"):
            return "Damage was found and healed", "good"
        if self._in_state("away"):
            return "No damage is known, and some media are kept elsewhere", "good"
        return "All scrubbed media are intact", "good"

    def steps(self) -> list[Step]:
        away = self._in_state("absent", "unreachable")
        steps = []
        allowed = [f"--away={days:g}"] if (days := self.last.details.get("away_days")) is not None else []
        scrub = command_line(
            ["jrc", "scrub", *self.last.places, *allowed, "--state", self.state, "--share", "100"]
        )
        if error := self.last.details.get("error"):
            steps.append(Step(error))
        elif self.last.finished is None:
            steps.append(Step("If the last scrub is no longer running, it was killed. Run it again", scrub))
        if self.lost:
            steps.append(
                Step(
                    "Keep every medium, however damaged. Add any other medium or copy to this command, and "
                    "restore what can be restored",
                    command_line(
                        ["jrc", "restore", *(m.path for m in self.media), "--effort", "max", "--to", "DIR"]
                    ),
                )
            )
        failures = self.last.details.get("failures")
        steps += repair_steps(
            {m.path: self.state_of(m)[0] for m in self.media if m not in self._in_state("away")},
            lost=self.lost,
            failed=[f"{' '.join(failures)} Write a replacement"] if failures else [],
            heal=None if failures else "Heal the damage",
        )
        present = [m.path for m in self.media if m not in away + self._in_state("away")]
        steps += [replacement_step(present, medium.number) for medium in self._in_state("replaced")]
        if away and (under := self.last.details.get("under")):
            shelf = ["jrc", "scrub", *(f"--under={root}" for root in under), *allowed, "--state", self.state]
            text = "If it is retired, mount all other disks and forget what is gone from the shelf"
            steps.append(Step(text, command_line([*shelf, "--accept"])))
        for medium in self.media:
            if medium.path not in self.last.places and (
                self.state_of(medium)[1] != "good" or medium in self._stale()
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
