"""A real Dask cluster of two worker processes, on loopback."""

import json
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

import jaxmal
from jaxmal import Execution, InputError
from jaxmal.ensemble.cluster import client_for
from jaxmal.ensemble.jobs import Job, run_job, split

dask = pytest.importorskip("dask")
# Its defaults must be loaded before any is set, or undoing that setting removes them all.
pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    # A user's own Dask settings must not bring forking back.
    with dask.config.set({"distributed.worker.multiprocessing-method": "fork"}), ExitStack() as resources:
        yield client_for(Execution(workers=2, threads=1), resources)


def job_of(work):
    return Job(label="Trying", spans=split(0, 4, 1), work=work, identity=dict)


def test_workers_are_spawned_and_everything_listens_on_loopback_only(client):
    assert "jax" in sys.modules
    assert list(client.run(lambda: "pytest" in __import__("sys").modules).values()) == [False, False]
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    listening = {each.laddr for process in processes for each in process.net_connections() if each.status == "LISTEN"}
    assert {address.ip for address in listening} == {"127.0.0.1"}
    assert client.scheduler_info()["services"]["dashboard"] in {address.port for address in listening}


def test_workers_that_cannot_see_the_model_compile_it_once_and_give_the_same(client, study, tmp_path):
    def compiled():
        from jaxmal.ensemble import programs

        return sorted(id(each) for program in programs._programs.values() for each in program._compiled.values())

    def can_import_the_model():
        from importlib.util import find_spec

        return bool(find_spec("own_rates") or find_spec("sis"))

    assert not any(client.run(can_import_the_model).values())
    study.assert_same(study.run(scheduler=client))
    after_one = client.run(compiled)
    # On each worker: one program for the model's structure, one for R0 and one for trajectories.
    assert [len(programs) for programs in after_one.values()] == [3, 3]
    (tmp_path / "scheduler.json").write_text(json.dumps({"type": "Scheduler", "address": client.scheduler.address}))
    study.assert_same(study.run(scheduler=tmp_path / "scheduler.json"))
    assert client.run(compiled) == after_one
    assert not [name for name in client.cluster.scheduler.worker_plugins if name.startswith("jaxmal")]


def test_a_function_travels_with_what_it_closes_over(client):
    weights = np.array([1.0, 2.0])
    options = {"ranges": {"a": (0, 1), "b": (0, 1)}, "n": 1024}
    result = jaxmal.sobol(lambda x: x @ weights, **options, execution=Execution(scheduler=client))
    np.testing.assert_allclose(result["ST"][0], [0.2, 0.8], atol=0.005)


def test_errors_come_back_as_they_were_raised(client):
    def work(start, stop):
        raise InputError("beta must be above 0.")

    with pytest.raises(InputError, match="beta must be above 0"):
        list(run_job(job_of(work), Execution(scheduler=client)))
    with pytest.raises(InputError, match="no device cpu:99"):
        list(run_job(job_of(work), Execution(scheduler=client, device="cpu:99")))
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to Dask workers"):
        list(run_job(job_of(lambda start, stop: {"held": np.array(lock.locked())}), Execution(scheduler=client)))


def test_a_scheduler_that_cannot_be_used_is_explained(client, tmp_path):
    own = client.scheduler.address
    for scheduler, message in [
        (tmp_path / "absent.json", "not a Dask scheduler file"),
        (own.replace("tcp:", "tls:"), "TLS needs certificates"),
        (own.replace("tcp:", "ftp:"), "unknown address scheme"),
    ]:
        with pytest.raises(InputError, match=message):
            list(run_job(job_of(dict), Execution(scheduler=scheduler)))


def test_a_worker_killed_mid_run_loses_nothing(client, study, tmp_path, chunks_in):
    victim = psutil.Process(min(client.run(os.getpid).values()))
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(study.run, scheduler=client, checkpoint=tmp_path)
        finished = chunks_in(tmp_path, 2, lambda: not result.done())
        victim.kill()
        assert not result.done()
        study.assert_same(result.result())
    assert finished.items() < chunks_in(tmp_path).items()
    assert victim.pid not in client.run(os.getpid).values()


UNGUARDED_SCRIPT = """
import time
import numpy as np
import jaxmal
from jaxmal import Execution
from jaxmal.ensemble.jobs import Job, run_job, split

def work(start, stop):
    time.sleep(0.01)
    return {"unit": np.arange(start, stop)}

print("begun")
job = Job(label="Waiting", spans=split(0, 10**5, 1), work=work, identity=dict)
try:
    list(run_job(job, Execution(workers=1, checkpoint="kept")))
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX process groups")
def test_a_script_needs_no_main_guard_and_ctrl_c_ends_its_workers_quietly(start, tmp_path, chunks_in):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    process = start("script.py", cwd=tmp_path, start_new_session=True)
    chunks_in(tmp_path, 3, lambda: process.poll() is None)
    os.killpg(process.pid, signal.SIGINT)
    # The pipes close only once the workers, which share them, have ended too.
    assert process.communicate() == ("begun\nstopped\n", "")
