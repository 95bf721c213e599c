"""Clocks, a gauge of memory, and tables."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor


def seconds(function, *arguments):
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def fastest(functions, rounds):
    """Time the functions in turn, so that a busy spell of the machine slows them all."""
    times = [[seconds(function) for function in functions] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def alone(function, *arguments):
    """Return the seconds of a call in a new process, and that process's peak megabytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_gauged, function, arguments).result()


def _gauged(function, arguments):
    return seconds(function, *arguments), _peak_megabytes()


def _peak_megabytes():
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, `ru_maxrss` starts from the size of the parent process.
    with open("/proc/self/status") as status:
        return (
            next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
        )


def heading(*columns):
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def span_of(seconds):
    return f"{1e3 * seconds:.0f} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
