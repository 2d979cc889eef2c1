"""Independent fits through joblib, with one BLAS thread each and a progress bar."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from gvcmcat.selection.options import Workers

_Result = TypeVar("_Result")
#: Seconds of work before an automatic progress bar appears.
_PATIENCE = 2.0


class _Limit:
    """The process's limit on BLAS threads, shared by all fits that are under way."""

    lock = threading.Lock()
    users = 0
    limiter: Any = None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run BLAS on one thread.

    Our matrices are too small for more to pay, and this way no sum depends on how
    many workers share the machine.
    """
    with _Limit.lock:
        if not _Limit.users:
            _Limit.limiter = _controller().limit(limits=1, user_api="blas")
        _Limit.users += 1
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.users -= 1
            if not _Limit.users:
                _Limit.limiter.restore_original_limits()


def run_all(
    function: Callable[..., _Result],
    tasks: Sequence[tuple[Any, ...]],
    workers: Workers,
    label: str,
) -> list[_Result]:
    """``function(*task)`` for each task, in order."""
    results: Any = (_limited(function, *task) for task in tasks)
    if workers.n_jobs != 1:
        results = _through_joblib(function, tasks, workers.n_jobs)
    if workers.progress or (workers.progress is None and _is_watched()):
        from tqdm.auto import tqdm

        delay = 0.0 if workers.progress else _PATIENCE
        results = tqdm(results, desc=label, total=len(tasks), delay=delay, leave=False)
    return list(results)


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
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
