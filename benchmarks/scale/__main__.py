"""Fit Poisson rows from Parquet on a local Dask cluster, beside the in-memory fit.

    python -m benchmarks.scale [--rows 50e6] [--partition 2.5e6] [--workers 2]

The files go to a temporary folder. The client's memory is the peak of this whole
process, which also holds the cluster's scheduler. It runs on Linux.
"""

import argparse
import math
import multiprocessing
import resource
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import cloudpickle
import dask
import dask.dataframe as dd
import psutil
from distributed import Client, LocalCluster

import gvcmcat
from benchmarks.scale.policies import in_memory, timed_fit, write
from gvcmcat.design.rows import DaskBlocks

#: The fit whose cost is estimated: its rows, workers, and rows per partition.
LARGE = 1e9, 50, 5e6


def counted_fit(data) -> tuple[float, gvcmcat.GVCMResults, list[tuple[int, int]]]:
    """Also the bytes of each pass's function, and of its sum."""
    passes, reduce = [], DaskBlocks.reduce

    def counting(self, function, *combine):
        total = reduce(self, function, *combine)
        passes.append((len(cloudpickle.dumps(function)), len(cloudpickle.dumps(total))))
        return total

    with mock.patch.object(DaskBlocks, "reduce", counting):
        return (*timed_fit(data), passes)


def empty_pass(count: int) -> float:
    """The median seconds of a pass over `count` partitions that computes nothing."""
    blocks = DaskBlocks(dask.delayed(int)(i) for i in range(count)).persist()
    times = []
    for _ in range(15):
        start = time.perf_counter()
        blocks.reduce(abs)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def processor_seconds(client: Client) -> float:
    return sum(client.run(time.process_time).values())


def loopback_bytes() -> int:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=50e6)
    parser.add_argument("--partition", type=float, default=2.5e6)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    files = math.ceil(given.rows / given.partition)
    each = int(given.rows) // files
    rows = each * files

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        baseline = pool.submit(in_memory).result()
    cluster = LocalCluster(
        n_workers=given.workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
    )
    with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        client.gather(
            client.map(write, [Path(folder)] * files, [each] * files, range(files))
        )
        traffic, work = loopback_bytes(), processor_seconds(client)
        seconds, results, passes = counted_fit(dd.read_parquet(folder))
        traffic, work = loopback_bytes() - traffic, processor_seconds(client) - work
        parts = len(results.model._dataset.stored)
        workers_memory = sum(client.run(peak_megabytes).values())
        client_memory = peak_megabytes()
        latency = empty_pass(2)
        per_task = (empty_pass(202) - latency) / 200
    assert results.nobs == rows and results.converged

    sent, received = (sum(sizes) for sizes in zip(*passes))
    print(f"{rows:,} rows in {parts} partitions on {given.workers} workers: {results}")
    print(f"Time            {seconds:.1f} s, {seconds / rows * 1e6:.2f} µs per row")
    print(f"In memory       {baseline * 1e6:.2f} µs per row, on one thread")
    print(f"Ratio           {seconds / rows / baseline:.2f}")
    print(f"Client's peak   {client_memory:.0f} MB")
    print(f"Workers' peak   {workers_memory:.0f} MB in all")
    print(f"Workers' work   {work:.1f} s, {work / rows * 1e6:.2f} µs per row")
    print(f"Passes          {len(passes)}")
    print(f"From the client {sent / 1e6:.2f} MB of functions and coefficients")
    print(f"To the client   {received / 1e6:.2f} MB of sums and tables")
    print(f"All traffic     {traffic / 1e6:.1f} MB, with that among the workers")
    print(
        f"Empty pass      {latency * 1e3:.0f} ms + {per_task * 1e3:.2f} ms a partition"
    )

    large, workers, length = LARGE
    computing = work / rows * large / workers
    waiting = len(passes) * (latency + per_task * large / length)
    print(
        f"Estimate for {large:,.0f} rows on {workers} workers, {length:,.0f} a "
        f"partition: {computing:.0f} s of work each, {waiting:.0f} s of scheduling, "
        f"{traffic / parts * large / length / 1e6:.0f} MB of traffic"
    )


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


if __name__ == "__main__":
    main()
