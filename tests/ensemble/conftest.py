import contextlib
import subprocess
import sys
import time

import numpy as np
import pytest

import jaxmal
from jaxmal.ensemble.jobs import Job, run_job, split


class Squares:
    """A job whose right answer is plain, and which notes the chunks it computes."""

    def __init__(self):
        self.computed = []

    def job(self, n=40, size=8, offset=0, before=None, **fields):
        def work(start, stop):
            if before:
                before(start)
            self.computed.append(start)
            return {"square": np.arange(start, stop) ** 2.0 + offset}

        fields = {"label": "Squaring numbers", "identity": lambda: {"offset": offset}} | fields
        return Job(spans=split(0, n, size), work=work, **fields)

    def run(self, execution=None, n=40, offset=0, **options):
        """Checks the answer, and gives the first unit of each chunk that had to be computed."""
        self.computed.clear()
        chunks = [chunk["square"] for _, chunk in run_job(self.job(n, offset=offset, **options), execution)]
        np.testing.assert_array_equal(np.concatenate(chunks), np.arange(n) ** 2.0 + offset)
        return sorted(self.computed)


@pytest.fixture
def squares():
    return Squares()


@pytest.fixture
def snapshot():
    """Every name, byte and time of change under a folder."""
    return lambda folder: {
        path: (path.is_file() and path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*")
    }


RATES = """
def infections(beta, y):
    return beta * y.S * y.I
"""
MODEL = """
import jaxmal
import own_rates

def flows(t, y, p):
    return [
        jaxmal.Flow("S", "I", own_rates.infections(p.beta, y), infection=True, case=True),
        jaxmal.Flow("I", "S", p.gamma * y.I),
    ]

model = jaxmal.Model(
    flows,
    states={"S": 0.99, "I": 0.01},
    parameters={"beta": jaxmal.Parameter(0.3, range=(0.2, 0.5)), "gamma": jaxmal.Parameter(0.1, range=(0.05, 0.15))},
    infected=["I"],
    human=["I"],
    totals=[["S", "I"]],
)
"""


class Study:
    """A Sobol study of a user's model, whose file imports another beside it."""

    def __init__(self, folder):
        (folder / "own_rates.py").write_text(RATES)
        (folder / "sis.py").write_text(MODEL)
        self.source = f"{folder / 'sis.py'}:model"
        self.model = jaxmal.load_model(self.source)
        self.options = {"outputs": ["r0", "final:I"], "days": 20.0, "n": 2**16}
        self.arguments = ["sobol", self.source, "--output=r0", "--output=final:I", "--days=20", f"--n={2**16}"]
        self.on_one_thread = self.run(threads=1)

    def run(self, n=2**16, **execution):
        return jaxmal.sobol(self.model, **self.options | {"n": n}, execution=jaxmal.Execution(**execution))

    def assert_same(self, result):
        for name in ("S1", "S1_low", "S1_high", "ST", "ST_low", "ST_high"):
            np.testing.assert_allclose(result[name], self.on_one_thread[name], rtol=0, atol=1e-9, equal_nan=False)


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("model"))


@pytest.fixture
def start():
    """Starts Python with these arguments, and ends it with the test."""
    with contextlib.ExitStack() as stack:

        def started(*arguments, **options):
            pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
            process = subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **pipes, **options)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield started


@pytest.fixture
def chunks_in():
    """Each chunk's file with the time it was written, once there are `least` of them."""

    def found(folder, least=0, is_alive=lambda: False):
        while len(list(folder.rglob("*.npz"))) < least and is_alive():
            time.sleep(0.002)
        written = {path: path.stat().st_mtime_ns for path in folder.rglob("*.npz")}
        assert len(written) >= least
        return written

    return found
