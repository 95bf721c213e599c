import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from dask.distributed import Client, LocalCluster

from approximations import convergence_study, simulate, solve, sweep, uniformize
from tests.models import DISABILITY


def still_active(age):
    return solve(DISABILITY, "active", span=(age, age + 1), tol=1e-4).probability(age + 1, "active")


def results(executor):
    paths = simulate(DISABILITY, "disabled", span=(40, 41), paths=45_000, rng=1, executor=executor)
    options = {"span": (40, 40.2), "gammas": [5, 10, 20], "grids": 2, "lipschitz": (1, 9)}
    study = convergence_study(DISABILITY, "disabled", rng=1, executor=executor, **options)
    book = sweep(still_active, [30, 50, 40], executor=executor)
    return [len(paths), paths.expect(41, lambda x, u: u).value, *book, *study.densities.ravel()]


@pytest.fixture(scope="module")
def serial():
    return results(None)


def test_threads_change_nothing(serial):
    with ThreadPoolExecutor(3) as pool:
        assert results(pool) == serial


def test_processes_change_nothing(serial):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert results(pool) == serial


def test_a_dask_cluster_changes_nothing(serial):
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        assert results(client.get_executor()) == serial
        assert sweep(lambda x: -x, [1, 2], executor=client.get_executor()) == [-1, -2]
        with pytest.raises(TypeError, match=r"client.get_executor\(\)"):
            sweep(abs, [1], executor=client)


def test_batches_of_paths_are_independent():
    paths = simulate(DISABILITY, "disabled", span=(40, 41), paths=40_000, rng=1)
    first, second = ([paths[i].duration(41) for i in range(k, k + 200)] for k in (0, 20_000))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.3


def test_an_error_names_its_piece():
    with ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError, match="piece 2 of 4"):
        sweep(lambda x: 1 / x, [1, 2, 0, 0], executor=pool)


@pytest.fixture
def interruptible():
    """A process that a shell starts in the background ignores interrupts."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_an_interrupt_cancels_what_has_not_begun(interruptible):
    begun = []
    interrupted = threading.Event()

    def piece(number):
        begun.append(number)
        if number == 3:
            time.sleep(0.2)  # until all have been handed over
            signal.raise_signal(signal.SIGINT)
            interrupted.wait(10)

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            sweep(piece, range(100), executor=pool)
        interrupted.set()
    assert begun == [0, 1, 2, 3]


def test_progress_bars(capsys):
    sweep(abs, [1, 2, 3], progress=True)
    assert "3/3" in capsys.readouterr().err
    uniformize(DISABILITY, "active", span=(40, 41), gamma=5, progress=True)
    assert "100%" in capsys.readouterr().err
    sweep(abs, [1, 2, 3])
    assert not capsys.readouterr().err
