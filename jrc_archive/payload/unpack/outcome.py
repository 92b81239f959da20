"""The result of reading an archive's files."""

from dataclasses import dataclass, field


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
