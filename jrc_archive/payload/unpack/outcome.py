"""The result of reading an archive's files, and the reasons for which one may be left out."""

from dataclasses import dataclass, field

from jrc_archive.ranges import Ranges


class RefusedError(Exception):
    """A sink cannot take a member. The message says why."""


class UnfitNameError(RefusedError):
    """It could take it if `name`, which is the member's or that of a folder above it, were another."""

    def __init__(self, name: bytes, reason: str) -> None:
        super().__init__(reason)
        self.name = name


class ConflictError(Exception):
    """Something different already has the member's name."""


@dataclass
class Outcome:
    """`complete` is False if anything wanted is lost or failed, even if it cannot be named.

    `files` counts everything but folders, and `size` the content bytes, once for each hard-linked file.
    Conflicts alone leave `complete` True: the archive has those files.
    """

    files: int = 0
    size: int = 0
    lost_files: list[str] = field(default_factory=list)
    complete: bool = True
    conflicts: list[str] = field(default_factory=list)
    failures: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unfit_names: bool = False  # Some of the failures are due to their names.
    renamed: dict[str, str] = field(default_factory=dict)
    needs: Ranges | None = field(default=None, compare=False)  # the payload that was asked for, if not all

    def lacks(self, warning: str) -> None:
        """Something is lost that has no name."""
        self.complete = False
        self.warnings.append(warning)
