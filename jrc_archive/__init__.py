"""An archiver for data that must outlive its disks.

The names below and those of `jrc_archive.codec` are the public API. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jrc_archive.errors import (
    DataLostError,
    JrcError,
    NoArchiveError,
    PassphraseError,
    UnreachableError,
    UsageError,
)
from jrc_archive.monitor.results import Coverage, Schedule, ScrubFailure, ScrubReport, ShelfReport
from jrc_archive.results import (
    CompareReport,
    CreateReport,
    DamageReport,
    Entry,
    FrameCounts,
    Margin,
    MediumReport,
    Plan,
    Problem,
    RepairReport,
    RestoreReport,
    SalvagedMedium,
    SalvageReport,
    Survival,
    VerifyReport,
)

if TYPE_CHECKING:
    from jrc_archive.commands.compare import compare
    from jrc_archive.commands.create import create
    from jrc_archive.commands.damage import Harm, damage
    from jrc_archive.commands.listing import list_files, read_manifests
    from jrc_archive.commands.mount import MountReport, mount
    from jrc_archive.commands.plan import plan
    from jrc_archive.commands.repair import repair
    from jrc_archive.commands.restore import restore
    from jrc_archive.commands.salvage import salvage
    from jrc_archive.commands.verify import verify
    from jrc_archive.format.manifest import FrameRecord, Manifest
    from jrc_archive.monitor.report.page import write_report
    from jrc_archive.monitor.schedule.manage import list_schedules, remove_schedule, schedule
    from jrc_archive.monitor.scrub.run import scrub
    from jrc_archive.monitor.scrub.shelf import scrub_shelf

__all__ = [
    "CompareReport",
    "Coverage",
    "CreateReport",
    "DamageReport",
    "DataLostError",
    "Entry",
    "FrameCounts",
    "FrameRecord",
    "Harm",
    "JrcError",
    "Manifest",
    "Margin",
    "MediumReport",
    "MountReport",
    "NoArchiveError",
    "PassphraseError",
    "Plan",
    "Problem",
    "RepairReport",
    "RestoreReport",
    "SalvageReport",
    "SalvagedMedium",
    "Schedule",
    "ScrubFailure",
    "ScrubReport",
    "ShelfReport",
    "Survival",
    "UnreachableError",
    "UsageError",
    "VerifyReport",
    "compare",
    "create",
    "damage",
    "list_files",
    "list_schedules",
    "mount",
    "plan",
    "read_manifests",
    "remove_schedule",
    "repair",
    "restore",
    "salvage",
    "schedule",
    "scrub",
    "scrub_shelf",
    "verify",
    "write_report",
]

# Loaded on first use, because they bring in numpy and LLVM, which `jrc --help` must not wait for.
_MODULES = {
    "commands.compare": ("compare",),
    "commands.create": ("create",),
    "commands.damage": ("Harm", "damage"),
    "commands.listing": ("list_files", "read_manifests"),
    "commands.mount": ("MountReport", "mount"),
    "commands.plan": ("plan",),
    "commands.repair": ("repair",),
    "commands.restore": ("restore",),
    "commands.salvage": ("salvage",),
    "commands.verify": ("verify",),
    "format.manifest": ("FrameRecord", "Manifest"),
    "monitor.report.page": ("write_report",),
    "monitor.schedule.manage": ("list_schedules", "remove_schedule", "schedule"),
    "monitor.scrub.run": ("scrub",),
    "monitor.scrub.shelf": ("scrub_shelf",),
}


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
