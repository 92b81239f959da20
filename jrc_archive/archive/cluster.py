"""What a Dask worker runs. Every version keeps this path and signature, so that a mismatch is reported."""

import pickle
from functools import cache
from importlib import metadata


def work(version: str, call: bytes) -> object:
    if version != installed_version():
        raise ImportError(f"it has version {installed_version()}")
    function, batch = pickle.loads(call)
    return function(batch)


@cache
def installed_version() -> str:
    return metadata.version("jrc-archive")
