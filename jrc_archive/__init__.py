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
from jrc_archive.results import (
    CreateReport,
    DamageReport,
    Entry,
    FrameCounts,
    Margin,
    MediumReport,
    Problem,
    RepairReport,
    RestoreReport,
    VerifyReport,
)

if TYPE_CHECKING:
    from jrc_archive.archive.contents import list_files, read_manifests
    from jrc_archive.archive.create import create
    from jrc_archive.archive.repair import repair
    from jrc_archive.archive.restore import restore
    from jrc_archive.format.manifest import FrameRecord, Manifest
    from jrc_archive.health.damage import Harm, damage
    from jrc_archive.health.verify import verify

__all__ = [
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
    "NoArchiveError",
    "PassphraseError",
    "Problem",
    "RepairReport",
    "RestoreReport",
    "UnreachableError",
    "UsageError",
    "VerifyReport",
    "create",
    "damage",
    "list_files",
    "read_manifests",
    "repair",
    "restore",
    "verify",
]

# Loaded on first use, because they bring in numba, which `jrc --help` must not wait for.
_MODULES = {
    "archive.contents": ("list_files", "read_manifests"),
    "archive.create": ("create",),
    "archive.repair": ("repair",),
    "archive.restore": ("restore",),
    "format.manifest": ("FrameRecord", "Manifest"),
    "health.damage": ("Harm", "damage"),
    "health.verify": ("verify",),
}


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
