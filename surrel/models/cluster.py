"""What is special to a Dask cluster: reaching it, and the cores that its workers have."""

import contextlib
import os
import sys
from typing import Any

import psutil

from surrel.errors import InputError, SolverError

# Where Slurm, PBS, LSF and Grid Engine say how many cores a job has.
_CORES_OF_THE_JOB = ("SLURM_CPUS_PER_TASK", "NCPUS", "LSB_DJOB_NUMPROC", "NSLOTS")
# Dask sets these to 1 in every worker, which suits its own tasks and starves a solver.
_THREAD_COUNTS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")

NO_WORKERS = "The cluster has no workers. The study waits for one; see to the cluster's jobs if none comes."


def connect(address: str) -> Any:
    try:
        from distributed import Client

        return Client(address, set_as_default=False)
    except ImportError:
        raise InputError("A scheduler address needs Dask: install surrel's extra 'dask'.") from None
    except (OSError, ValueError) as error:
        raise SolverError(f"The Dask scheduler at {address} cannot be reached: {error}") from None


def threads(client: Any) -> int:
    """The runs that the cluster can make at once, just now."""
    with contextlib.suppress(OSError):  # a lost scheduler shows when a run is collected
        return sum(client.nthreads().values())
    return 0


def solver_threads() -> dict[str, str]:
    """On a Dask worker within a batch job, the variables that give a solver its share of the job's cores."""
    cores = next((os.environ[name] for name in _CORES_OF_THE_JOB if name in os.environ), "")
    if not cores.isdigit() or "distributed" not in sys.modules:
        return {}
    try:
        worker = sys.modules["distributed"].get_worker()
    except ValueError:  # this is no worker
        return {}
    runs_at_once = worker.state.nthreads * _workers_of_the_job()
    share = str(max(int(cores) // runs_at_once, 1))
    return {name: share for name in _THREAD_COUNTS if os.environ.get(name, "1") == "1"}


def _workers_of_the_job() -> int:
    """Dask starts a job's workers as children of one process, all with the same command."""

    def kind(process: psutil.Process) -> list[str]:
        with contextlib.suppress(psutil.Error):
            return [word.partition("(")[0] for word in process.cmdline()]  # the arguments name a pipe
        return []

    this = psutil.Process()
    if "--multiprocessing-fork" not in kind(this) or not (parent := this.parent()):
        return 1
    return max(sum(kind(each) == kind(this) for each in parent.children()), 1)
