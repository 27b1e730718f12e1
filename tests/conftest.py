import json
import os
import signal
from dataclasses import dataclass
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from jaxmal.cli.main import run

os.environ.setdefault("MPLBACKEND", "Agg")
# A shell's background job ignores Ctrl-C, and so would every process that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, which keeps its compiled programs."""

    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def real_data():
    """The folder of real case files, which are not ours to ship."""
    folder = Path(os.environ.get("JAXMAL_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real case files are not here; set JAXMAL_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def reference():
    """R0, equilibria, eigenvalues and peaks of the built-in models, computed independently with SciPy."""
    return json.loads((Path(__file__).parent / "reference_values.json").read_text())
