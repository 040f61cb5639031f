"""Run jobs on dask.distributed: a local cluster on loopback, or the user's own."""

import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from plume.api.jobs import Job, Outcome, run_job
from plume.errors import InputError, install_command
from plume.progress import progress

try:
    import dask
    import distributed
    from dask.system import CPU_COUNT
    from distributed.comm import get_address_host_port
except ImportError:
    raise InputError(
        f"A batch needs dask. Install it with: {install_command('dask', 'distributed')}"
    ) from None

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10
RECOUNT_SECONDS = 2.0
RESTART_SECONDS = 60  # Dask's own 15 would kill a worker that is restarting on a busy machine.
WORKER_DIED = "Its worker died each time that it ran. The site may need more memory than a worker has."
SCHEDULER_LOST = "The scheduler was lost before the site finished. Run the batch again to carry on."


def run_jobs(jobs: Sequence[Job], scheduler: str | None, workers: int | None) -> list[Outcome]:
    """Each job's outcome, in order. Dask runs a lost worker's jobs again elsewhere.

    Parameters
    ----------
    jobs
        At least one, with distinct names.
    scheduler
        The address of the user's cluster, or None to start a local one.
    workers
        How many local processes share the cores. By default one for each core, and never more than the jobs.

    Returns
    -------
    list[Outcome]
        A job that keeps killing its worker, or whose scheduler is lost, has failed like any other.

    Raises
    ------
    InputError
        If the scheduler cannot be reached.
    """
    workers = min(workers or CPU_COUNT, len(jobs))
    # On the user's cluster each of a worker's threads already stands for a core.
    threads = 1 if scheduler else max(1, CPU_COUNT // workers)
    outcomes: dict[str, Outcome] = {}
    with (
        _quiet_client(),
        _connect(scheduler) if scheduler else local_client(workers) as client,
        progress("Running sites") as report,
    ):

        def record(job: Job, outcome: Outcome) -> None:
            outcomes[job.name] = outcome
            report(len(outcomes), len(jobs))

        _run_together(client, jobs, threads, record)
        # Dask also blames the jobs that queued behind one that kills its workers, so each gets a turn alone.
        for job in jobs:
            if outcomes[job.name].message == WORKER_DIED:
                _run_together(client, [job], threads, record)
    return [outcomes[job.name] for job in jobs]


@contextmanager
def local_client(workers: int) -> Iterator[Any]:
    """A client of one process for each worker, with no dashboard, listening on loopback alone.

    Parameters
    ----------
    workers
        How many processes. One that dies is replaced, and none has a limit on its memory.

    Yields
    ------
    distributed.Client
        It is not made dask's default. It and its cluster are closed on leaving.
    """
    cluster = distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host=LOOPBACK,
        dashboard_address=None,
        # The scheduler's health page would otherwise take a fixed port.
        scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
        # Dask would pause a worker with a large site, and has nothing to spill that would let it resume.
        memory_limit=0,
        preload=[__name__],
        silence_logs=logging.CRITICAL,
    )
    try:
        with (
            dask.config.set({"distributed.deploy.lost-worker-timeout": RESTART_SECONDS}),
            distributed.Client(cluster, set_as_default=False) as client,
            _kept_at_size(cluster, workers),
        ):
            yield client
    finally:
        # A worker that is slow to go has been killed by now, and must not cost the finished batch.
        with suppress(TimeoutError):
            cluster.close()


@contextmanager
def _kept_at_size(cluster: Any, workers: int) -> Iterator[None]:
    """Dask gives up on a worker that dies while it is restarting. With none left, a batch would never end."""
    done = threading.Event()

    def replace_lost() -> None:
        while not done.wait(RECOUNT_SECONDS):
            cluster.scale(workers)

    thread = threading.Thread(target=replace_lost, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def dask_setup(worker: object) -> None:
    """Dask calls this in each local worker. Ctrl-C is left to the parent, which closes them quietly."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Dask logs a traceback for a lost scheduler, which the outcomes already report."""
    logger = logging.getLogger("distributed.client")
    before = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(before)


def _connect(scheduler: str) -> Any:
    try:
        # A client that is given a malformed address hangs as it closes, so the form is checked first.
        if not 0 < get_address_host_port(scheduler)[1] < 2**16:
            raise ValueError("there is no such port")
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {scheduler!r} ({error}). Check that it is running and that "
            "the address has the form tcp://HOST:PORT, or leave out --scheduler to run on this machine."
        ) from None
    if not client.nthreads():
        print("The scheduler has no workers yet. Waiting for one.", file=sys.stderr)
    return client


def _run_together(
    client: Any, jobs: Sequence[Job], threads: int, record: Callable[[Job, Outcome], None]
) -> None:
    futures = {client.submit(run_job, job, threads, pure=False): job for job in jobs}
    for future in distributed.as_completed(futures, loop=client.loop):
        record(futures[future], _outcome(future))


def _outcome(future: Any) -> Outcome:
    if future.cancelled():
        return Outcome("failed", SCHEDULER_LOST)
    try:
        return future.result()
    except distributed.KilledWorker:
        return Outcome("failed", WORKER_DIED)
    except Exception as error:
        return Outcome("failed", f"The cluster could not run it: {type(error).__name__}: {error}")
