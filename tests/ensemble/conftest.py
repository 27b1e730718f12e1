import numpy as np
import pytest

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
