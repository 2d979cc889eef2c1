"""Threads for blocks of rows, joblib for independent fits, and a progress bar."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import Context, ContextVar
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any, ClassVar, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from gvcmcat._messages import check_count, check_flag
from gvcmcat.exceptions import OptionError

_Result = TypeVar("_Result")
#: Seconds of work before an automatic progress bar appears.
_PATIENCE = 2.0
_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@dataclass(frozen=True)
class Workers:
    """How the work of a fit is spread, seeded and reported."""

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


class _BlasLimit(threading.local):
    """Holds BLAS to one thread while any fit runs.

    A limit for the whole process is lowered by the first fit and restored after the
    last. threadpoolctl lets only one living thread change such a limit, so a thread
    that ends at once does both. What that cannot lower, such as a limit per thread,
    each fit lowers and restores for itself.
    """

    lock = threading.Lock()
    running: ClassVar[set[int]] = set()
    shared: ClassVar[list[tuple[Any, int]]] = []
    depth = 0

    def __enter__(self) -> None:
        if not self.depth:
            with self.lock:
                self.running.add(threading.get_ident())
                if raised := _above_one():
                    _in_new_thread([(library, 1) for library, _ in raised])
                self.own = _above_one() if raised else []
                self.shared.extend(found for found in raised if found not in self.own)
                _set_limits([(library, 1) for library, _ in self.own])
        self.depth += 1

    def __exit__(self, *_: Any) -> None:
        self.depth -= 1
        if not self.depth:
            with self.lock:
                self.running.discard(threading.get_ident())
                _set_limits(self.own)
                if self.shared and not self.running:
                    _in_new_thread(self.shared)
                    self.shared.clear()


def _above_one() -> list[tuple[Any, int]]:
    limits = ((library, library.num_threads) for library in _blas().lib_controllers)
    return [(library, limit) for library, limit in limits if limit != 1]


def _set_limits(limits: list[tuple[Any, int]]) -> None:
    for library, limit in limits:
        library.set_num_threads(limit)


def _in_new_thread(limits: list[tuple[Any, int]]) -> None:
    with suppress(RuntimeError):  # no thread can start, as at the interpreter's exit
        thread = threading.Thread(target=_set_limits, args=(limits,))
        thread.start()
        thread.join()


_BLAS_LIMIT = _BlasLimit()


def one_blas_thread() -> AbstractContextManager[None]:
    """Run BLAS on one thread.

    Our matrices are too small for more to pay, and this way no sum depends on how
    many workers share the machine.
    """
    return _BLAS_LIMIT


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let `map_in_threads` use `n_jobs` threads; a negative count is joblib's."""
    count = n_jobs or 1
    if count < 0:
        from joblib import cpu_count

        count += cpu_count() + 1
    with ThreadPoolExecutor(count) if count > 1 else nullcontext() as pool:
        token = _POOL.set(pool)
        try:
            yield
        finally:
            _POOL.reset(token)


def map_in_threads(
    function: Callable[[Any], _Result], items: Iterable[Any]
) -> Iterator[_Result]:
    """Like `map`, on the threads of the enclosing `threads` if there are any."""
    pool = _POOL.get()
    if pool is None:
        return map(function, items)
    # A thread that inherited the pool could wait for itself.
    return pool.map(lambda item: Context().run(function, item), items)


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
        return list(with_bar(results, len(tasks), workers.progress, label))


def with_bar(results: Any, total: int | None, progress: bool | None, label: str) -> Any:
    """The iterable `results`, which shows a progress bar as `progress` says.

    Without a `total` it shows a count.
    """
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
    columns = list(zip(*tasks))
    common = {i: c[0] for i, c in enumerate(columns) if all(x is c[0] for x in c)}
    shared = _Shared(function, common)
    own = ({i: x for i, x in enumerate(task) if i not in common} for task in tasks)
    return parallel(delayed(_Shared.call)(shared, arguments) for arguments in own)


@dataclass(frozen=True, eq=False)
class _Shared:
    """A function, and by position the arguments that all its tasks have in common."""

    function: Callable[..., Any]
    arguments: dict[int, Any]

    def __sizeof__(self) -> int:
        """joblib's Dask backend sends an argument just once only if it looks large."""
        return 10_000 + sum(map(sys.getsizeof, self.arguments.values()))

    def call(self, own: dict[int, Any]) -> Any:
        arguments = self.arguments | own
        with one_blas_thread():
            return self.function(*(arguments[i] for i in range(len(arguments))))


def _is_watched() -> bool:
    """Whether we are in a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
