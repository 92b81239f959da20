"""How an archive stands according to the history alone, and what its owner should do."""

from dataclasses import dataclass
from functools import cached_property

from jrc_archive.check.advice import Step, repair_steps
from jrc_archive.monitor.history.records import KnownMedium, Run
from jrc_archive.monitor.verdict import STALE_DAYS, Tone, Verdict, verdict
from jrc_archive.system.shell import command_line

_AFTER_LOSS = (
    "Keep every medium, however damaged. Add any other medium or copy to this command, and "
    "restore what can be restored"
)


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
        return [m for m in self.media if m.seen and self.now - m.seen > STALE_DAYS * 86400 and m not in away]

    @property
    def lost(self) -> bool:
        judged = next((run.status for run in reversed(self.runs) if run.status not in (None, "error")), None)
        return judged == "lost" or any(c.lost for medium in self.media for c in medium.checks.values())

    @cached_property
    def verdict(self) -> Verdict:
        error = self.last.status == "error"
        facts = {
            "lost": self.lost,
            "vanished": error and self.media and self._in_state("absent") == self.media,
            "error": error,
            "unfinished": self.last.finished is None,
            "stale": self._stale(),
            "unchecked": any(medium.never_checked for medium in self.media),
        }
        return verdict([*filter(facts.get, facts), *(self.state_of(medium)[0] for medium in self.media)])

    def steps(self) -> list[Step]:
        away = self._in_state("absent", "unreachable")
        steps = []
        allowed = [f"--away={days:g}"] if (days := self.last.details.get("away_days")) is not None else []
        settings = [*allowed, "--state", self.state]
        scrub = command_line(["jrc", "scrub", *self.last.places, *settings, "--share", "100"])
        if error := self.last.details.get("error"):
            steps.append(Step(error))
        elif self.last.finished is None:
            steps.append(Step("If the last scrub is no longer running, it was killed. Run it again", scrub))
        if self.lost:
            restore = ["jrc", "restore", *(m.path for m in self.media), "--effort", "max", "--to", "DIR"]
            steps.append(Step(_AFTER_LOSS, command_line(restore)))
        failures = self.last.details.get("failures")
        steps += repair_steps(
            {medium.path: self.state_of(medium)[0] for medium in self.media},
            [medium.number for medium in self._in_state("replaced")],
            lost=self.lost,
            failed=[f"{' '.join(failures)} Write a replacement"] if failures else [],
            heal=None if failures else "Heal the damage",
        )
        if away and (under := self.last.details.get("under")):
            shelf = ["jrc", "scrub", *(f"--under={root}" for root in under), *settings]
            text = "If it is retired, mount all other disks and forget what is gone from the shelf"
            steps.append(Step(text, command_line([*shelf, "--accept"])))
        for medium in self.media:
            path, stale = medium.path, medium in self._stale()
            if path not in self.last.places and (stale or self.state_of(medium)[1] != "good"):
                text = f"The last scrub did not name {path}. Scrub it or, if it is retired, forget it"
                steps.append(Step(text, f"{scrub} --accept"))
            elif stale and medium not in away:
                steps.append(Step(f"{path} is overdue. See that its schedule runs", "jrc schedule --list"))
            if medium.times_healed >= 3 and medium.state == "healed":
                steps.append(Step(f"{path} was healed {medium.times_healed} times. Its disk may be failing."))
        if self.last.finished is not None and self._in_state("damaged", "absent", "unreachable"):
            steps.append(Step("Then scrub again, and write this page anew."))
        if not steps and self._in_state("partly checked", "not checked"):
            steps.append(Step("The coming scrubs check the rest. To do it now", scrub))
        return steps or [Step("Nothing. Let the scrubs go on.")]
