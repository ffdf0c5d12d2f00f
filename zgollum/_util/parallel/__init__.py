"""Work that is spread over threads, processes or a Dask cluster, through one interface."""

from zgollum._util.parallel.base import Workers
from zgollum._util.parallel.cluster import Cluster
from zgollum._util.parallel.cores import single_threaded_blas
from zgollum._util.parallel.processes import Processes
from zgollum._util.parallel.threads import THREADS
from zgollum.errors import InputError

__all__ = ["THREADS", "Cluster", "Workers", "choose_workers", "single_threaded_blas"]


def choose_workers(cluster: object = None, processes: int | None = None) -> Workers:
    """Return the workers that a user's `cluster` and `processes` ask for."""
    local = Processes(processes)
    if processes is not None and cluster is not None:
        raise InputError("give either a cluster or a number of local processes, not both")
    return local if cluster is None else Cluster(cluster)
