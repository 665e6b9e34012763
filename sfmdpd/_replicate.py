"""The one loop behind every bootstrap and simulation."""

import warnings
from collections.abc import Callable, Generator, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from sfmdpd._progress import watched, without_bar
from sfmdpd._size_checks import check_replicates
from sfmdpd._typing import Seed

Result = TypeVar("Result")
# What joblib's ``delayed`` makes: a function, its arguments and its keywords
Job = tuple[Callable[..., object], tuple[object, ...], dict[str, object]]
# A number of replicates, and the source of their randomness
Stream = tuple[int, np.random.Generator]


class Repetition(NamedTuple):
    """How often to repeat some work, and how."""

    nrep: int
    rng: Seed = None
    n_jobs: int | None = 1
    progress: bool | None = None

    def run(
        self,
        task: Callable[[int, np.random.Generator], Result],
        batch: int,
        label: str = "",
    ) -> list[Result]:
        """Call ``task(count, rng)`` on batches that add up to `nrep`, and list the results.

        Batches and their random streams are fixed before any is sent to a worker, so the
        results do not depend on `n_jobs` or on joblib's back end. Only a few batches are
        in memory at a time. With ``progress=None`` a bar appears once a run proves long.
        """
        return self.run_streams(partial(_on_one_stream, task), batch, batch, label)

    def run_streams(
        self, task: Callable[[list[Stream]], Result], each: int, batch: int, label: str
    ) -> list[Result]:
        """Do as `run` does, with a random stream for `each` so many replicates."""
        check_replicates(self.nrep)
        entropy = np.random.default_rng(self.rng).integers(2**63, size=2).tolist()
        seeds = np.random.SeedSequence(entropy)

        def streams(size: int) -> list[Stream]:
            counts = _split(size, each)
            return [(count, np.random.default_rng(seeds.spawn(1)[0])) for count in counts]

        sizes = _split(self.nrep, batch)
        jobs = (delayed(task)(streams(size)) for size in sizes)
        return run_jobs(jobs, sizes, self.n_jobs, self.progress, label)


def _split(total: int, most: int) -> list[int]:
    return [min(most, total - done) for done in range(0, total, most)]


def _on_one_stream(
    task: Callable[[int, np.random.Generator], Result], streams: list[Stream]
) -> Result:
    return task(*streams[0])


def run_jobs(
    jobs: Iterator[Job],
    sizes: list[int],
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> list[Any]:
    """Run joblib's delayed jobs in order, with a bar that each advances by its size."""
    results = []
    silent = (delayed(without_bar)(task, *args, **kwargs) for task, args, kwargs in jobs)
    with watched(label, sum(sizes), progress) as bar:
        finished = _in_order(silent, n_jobs)
        try:
            for result, size in zip(finished, sizes, strict=True):
                results.append(result)
                bar.done += size
        finally:
            # On Ctrl-C this cancels the pending batches, which joblib warns about.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                finished.close()
    return results


def _in_order(jobs: Iterator[object], n_jobs: int | None) -> Generator[Any, None, None]:
    """Yield the results of the jobs, on any of joblib's back ends."""
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # The multiprocessing back end returns whole lists only.
        with Parallel(n_jobs=n_jobs) as parallel:
            while True:
                some = list(islice(jobs, 4 * effective_n_jobs(n_jobs)))
                if not some:
                    break
                yield from parallel(some)
    else:
        yield from parallel(jobs)
