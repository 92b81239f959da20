"""The way to a cluster, which is imported only if one is named."""

from collections.abc import Callable
from functools import partial

from jrc_archive.workers import Remote


def cluster_at(address: str | None) -> Callable[[], Remote] | None:
    if address is None:
        return None
    from jrc_archive.read.decode.cluster import Cluster

    return partial(Cluster, address)
