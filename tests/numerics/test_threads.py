import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba.core import config

import gridii
from gridii.numerics.threads import map_in_threads
from tests.support import THETA


@pytest.fixture
def allow(monkeypatch):
    return lambda cores: monkeypatch.setattr(config, "NUMBA_NUM_THREADS", cores)


def threads_used():
    return set(map_in_threads(lambda _: threading.current_thread(), range(8)))


def test_values_come_in_order_though_the_first_ends_last(allow):
    allow(2)
    last_is_done = threading.Event()

    def work(item):
        if item == 0:
            assert last_is_done.wait(60)
        if item == 5:
            last_is_done.set()
        return item

    assert list(map_in_threads(work, range(6))) == list(range(6))


def test_one_core_means_no_thread(allow):
    allow(1)
    assert threads_used() == {threading.current_thread()}


def test_a_worker_of_another_pool_starts_no_thread(allow):
    allow(4)
    with ThreadPoolExecutor(1) as pool:
        worker = pool.submit(threading.current_thread).result()
        assert pool.submit(threads_used).result() == {worker}


def test_an_error_drops_the_rest_and_leaves_no_thread(allow):
    allow(2)
    workers = []

    def work(item):
        workers.append(threading.current_thread())
        time.sleep(0.01)
        return 1 / item

    with pytest.raises(ZeroDivisionError):
        list(map_in_threads(work, range(2000)))
    assert len(workers) < 2000
    assert not any(worker.is_alive() for worker in workers)


def test_a_local_simulation_has_one_answer_on_any_number_of_cores(allow):
    times = np.random.default_rng(1).geometric(0.5, 1001).cumsum()
    returns = gridii.simulate(**THETA, times=times, seed=1)
    intervals = []
    for cores in 1, 4:
        allow(cores)
        intervals.append(gridii.estimate(returns, times=times).conf_int())
    np.testing.assert_array_equal(*intervals)
