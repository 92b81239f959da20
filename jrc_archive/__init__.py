"""An archiver for data that must outlive its disks.

The names in `__init__.pyi` and those of `jrc_archive.codec` are the public API. Every other module is internal.
Each name is loaded on first use, because most bring in numpy and LLVM, which `jrc --help` must not wait for.
"""

import ast
import pkgutil
from importlib import import_module

_MODULES = {
    name.name: line.module
    for line in ast.parse(pkgutil.get_data(__name__, "__init__.pyi")).body
    for name in line.names
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
