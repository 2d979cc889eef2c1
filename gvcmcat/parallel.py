"""Independent fits through joblib, with one BLAS thread each and a progress bar."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from gvcmcat._messages import check_count, check_flag
from gvcmcat.exceptions import OptionError

_Result = TypeVar("_Result")
#: Seconds of work before an automatic progress bar appears.
_PATIENCE = 2.0
_LIMITING = threading.Lock()


@dataclass(frozen=True)
class Workers:
    """How independent fits are spread, seeded and reported."""

    random_state: Any = 0
    n_jobs: int | None = 1
    progress: bool | None = None

    def __post_init__(self) -> None:
        jobs = self.n_jobs
        if jobs is not None and (not isinstance(jobs, Integral) or jobs == 0):
            raise OptionError(
                f"n_jobs must be a number of workers, or -1 for all, not {jobs!r}."
            )
        if self.progress is not None:
            check_flag("progress", self.progress)
        object.__setattr__(self, "random_state", _seed(self.random_state))


def _seed(random_state: Any) -> int:
    """A fixed seed, so that every later use of it draws the same numbers."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    check_count("random_state", random_state, least=0)
    return int(random_state)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run BLAS on one thread.

    Our matrices are too small for more to pay, and this way no sum depends on how
    many workers share the machine. Some libraries have one limit per process, so only
    a thread that finds the limit higher may lower it, and later restore it.
    """
    with ExitStack() as stack:
        with _LIMITING:
            blas = _blas()
            if any(library.num_threads != 1 for library in blas.lib_controllers):
                stack.enter_context(blas.limit(limits=1))
        yield


def run_all(
    function: Callable[..., _Result],
    tasks: Sequence[tuple[Any, ...]],
    workers: Workers,
    label: str,
) -> list[_Result]:
    """``function(*task)`` for each task, in order."""
    with one_blas_thread():
        results: Any = (function(*task) for task in tasks)
        if workers.n_jobs != 1:
            results = _through_joblib(function, tasks, workers.n_jobs)
        return list(_with_bar(results, len(tasks), workers.progress, label))


def _with_bar(results: Any, total: int, progress: bool | None, label: str) -> Any:
    if not (_is_watched() if progress is None else progress):
        return results
    with warnings.catch_warnings():
        # In a notebook without widgets tqdm falls back on text, which will do.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    delay = 0.0 if progress else _PATIENCE
    return tqdm(results, desc=label, total=total, delay=delay, leave=False)


def _through_joblib(
    function: Callable[..., _Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
) -> Any:
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # the backend hands over its results only all at once
        parallel = Parallel(n_jobs)
    return parallel(delayed(_limited)(function, *task) for task in tasks)


def _limited(function: Callable[..., _Result], *arguments: Any) -> _Result:
    with one_blas_thread():
        return function(*arguments)


def _is_watched() -> bool:
    """Whether we are in a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
