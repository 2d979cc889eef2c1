"""Wall time and peak memory of one call, in a process of its own. Needs Linux."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass
class Measured:
    """The least time of some calls, the memory that they added, and the answer."""

    seconds: float
    megabytes: float
    answer: Any

    def cells(self) -> tuple[str, str]:
        """The time and the memory, as text."""
        digits = 2 if self.seconds < 1 else 1 if self.seconds < 20 else 0
        return f"{self.seconds:.{digits}f} s", f"{self.megabytes:,.0f} MB"


def measure(prepare: Callable[..., Any], *arguments: Any, repeats: int = 1) -> Measured:
    """Time a call. `prepare` returns it, and a function that reads its result."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, prepare, arguments, repeats).result()


def _run(prepare: Callable[..., Any], arguments: Any, repeats: int) -> Measured:
    call, read = prepare(*arguments)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before, times = _status("VmRSS"), []
    for _ in range(repeats):
        result, start = None, time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return Measured(min(times), _status("VmHWM") - before, read(result))


def _status(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024
