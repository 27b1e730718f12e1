import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmal import InputError, SolveError
from jaxmal.ensemble import batches, devices
from jaxmal.ensemble.batches import in_batches


class Scaling:
    """Stands in for a compiled program on a device with room for `room` members."""

    def __init__(self, room=np.inf):
        self.room, self.calls = room, []

    def __call__(self, columns, count, factor):
        self.calls.append((columns.shape[1], int(count)))
        if columns.shape[1] > self.room:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8.0GiB.")
        return {"scaled": factor * columns.T}


def rows_of(count, first=0):
    return first + np.arange(2.0 * count).reshape(count, 2)


@pytest.fixture
def as_gpu(monkeypatch):
    monkeypatch.setattr(batches, "is_gpu", lambda device: True)


@given(st.integers(0, 100), st.sampled_from([1, 4, 32]))
def test_any_number_of_rows_goes_through_one_shape(count, size):
    program = Scaling()
    np.testing.assert_array_equal(in_batches(program, rows_of(count), size, 3.0)["scaled"], 3 * rows_of(count))
    assert {width for width, _ in program.calls} == {size}


def test_running_out_of_memory_shrinks_the_batch_for_good():
    program = Scaling(room=5)
    np.testing.assert_array_equal(in_batches(program, rows_of(10), 16, 2.0)["scaled"], 2 * rows_of(10))
    assert program.calls == [(16, 10), (8, 8), (4, 4), (4, 4), (4, 2)]
    in_batches(program, rows_of(3), 16, 2.0)
    assert program.calls[5:] == [(4, 3)]
    with pytest.raises(SolveError, match="too little memory for even one member"):
        in_batches(Scaling(room=0), rows_of(3), 16, 2.0)


def test_other_failures_of_a_device_are_not_taken_for_lack_of_memory():
    def broken(columns, count):
        raise jax.errors.JaxRuntimeError("INTERNAL: the driver failed")

    with pytest.raises(jax.errors.JaxRuntimeError, match="driver"):
        in_batches(broken, rows_of(3), 16)


@pytest.mark.parametrize(("count", "calls"), [(3, [(4, 3)]), (17, [(64, 17)]), (300, [(256, 256), (256, 44)])])
def test_a_gpu_gets_larger_batches_of_a_few_sizes(as_gpu, count, calls):
    program = Scaling()
    np.testing.assert_array_equal(in_batches(program, rows_of(count), 4, 2.0)["scaled"], 2 * rows_of(count))
    assert program.calls == calls


def test_a_gpu_runs_waiting_threads_together_but_only_those_with_equal_arguments(as_gpu):
    busy, release = threading.Event(), threading.Event()

    class Held(Scaling):
        def __call__(self, *arguments):
            busy.set()
            assert release.wait(30)
            return super().__call__(*arguments)

    program = Held()
    asked = [(rows_of(count, 100 * count), factor) for count, factor in [(1, 2.0), (3, 2.0), (4, 5.0), (6, 2.0)]]
    with ThreadPoolExecutor(4) as pool:
        results = [pool.submit(in_batches, program, asked[0][0], 4, 2.0)]
        assert busy.wait(30)
        results += [pool.submit(in_batches, program, rows, 4, factor) for rows, factor in asked[1:]]
        (queue,) = batches._queues[program].values()
        while len(queue.waiting) < 4:
            time.sleep(0.005)
        release.set()
    for result, (rows, factor) in zip(results, asked, strict=True):
        np.testing.assert_array_equal(result.result()["scaled"], factor * rows)
    assert sorted(program.calls) == [(4, 1), (4, 4), (16, 9)]


def test_every_gpu_is_used_and_else_every_core(monkeypatch):
    found = {"cpu": [SimpleNamespace(platform="cpu")], "gpu": [SimpleNamespace(platform="gpu", id=n) for n in (0, 1)]}
    monkeypatch.setattr(devices, "devices_of", found.get)
    monkeypatch.setattr(devices, "usable_cores", lambda: 6)
    assert devices.choose_devices(None) == found["gpu"]
    assert devices.choose_devices("gpu:1") == found["gpu"][1:]
    assert devices.choose_devices("cpu") == found["cpu"]
    with jax.default_device("cpu"):
        assert devices.choose_devices(None) == found["cpu"]
    assert devices.default_threads(found["gpu"]) == 2 * devices.THREADS_PER_GPU
    found["gpu"] = []
    assert devices.default_threads(devices.choose_devices(None)) == 6
    with pytest.raises(InputError, match=r"finds no GPU.*cuda"):
        devices.choose_devices("gpu")
