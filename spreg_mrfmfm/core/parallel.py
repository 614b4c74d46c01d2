"""Spread work through joblib, with results that do not depend on how it is spread."""

import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")
Seed = int | np.random.Generator | None


def entropy(seed: Seed) -> np.random.SeedSequence:
    """Return the root of a fit's random streams. A Generator is advanced, as usual."""
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=4).tolist())
    return np.random.SeedSequence(seed)


@cache
def _thread_pools() -> Any:
    """Return the controller of the thread pools that NumPy and SciPy have loaded."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Return a context manager within which BLAS uses one thread.

    The matrices here are too small to gain from more, workers would fight over the
    cores, and the rounding would depend on the number of threads.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


def _call(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    """Return ``function(*arguments)``, computed with one BLAS thread."""
    with one_thread():
        return function(*arguments)


def _dispatch(
    function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], n_jobs: int
) -> Iterable[Result]:
    """Return the results of ``function(*task)`` in order, computed through joblib."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    # Results come as they are ready, so that a progress bar can follow them.
    lazy = get_active_backend()[0].supports_return_generator
    # Without max_nbytes=None, large arrays would reach the workers read-only.
    run = Parallel(n_jobs, max_nbytes=None, return_as="generator" if lazy else "list")
    return run(delayed(_call)(function, task) for task in tasks)


def spread(
    function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], n_jobs: int
) -> Iterator[Result]:
    """Yield ``function(*task)`` for each task, in order, on joblib's active backend."""
    if len(tasks) == 1:  # a worker would gain nothing
        yield _call(function, tasks[0])
        return
    # Threads share one limit, and the last to finish would restore another's.
    with one_thread():
        yield from _dispatch(function, tasks, n_jobs)


@contextmanager
def alongside(
    function: Callable[[], Result], n_jobs: int
) -> Iterator[Callable[[], Result]]:
    """Start ``function`` in a worker, and yield a function that waits for its result.

    With one job there is no worker, and ``function`` runs when its result is asked for.
    An exception within the context, such as Ctrl-C, stops the worker.
    """
    with one_thread():
        if n_jobs == 1:
            yield function
            return
        results = _dispatch(function, [()], n_jobs)
        try:
            yield lambda: list(results)[0]
        except BaseException as error:
            if isinstance(results, Generator):
                results.throw(error)  # joblib aborts its task, and raises this again.
            raise


def progress_bar(progress: bool | None, total: int, unit: str = "sweep") -> Any:
    """Return a tqdm bar, which by default shows only in a terminal or a notebook."""
    if progress is None:
        terminal = getattr(sys.stderr, "isatty", lambda: False)()
        progress = terminal or "ipykernel" in sys.modules
    from tqdm import tqdm  # the text bar needs no widgets, so it works in any notebook

    return tqdm(total=total, unit=unit, disable=not progress, leave=False)
