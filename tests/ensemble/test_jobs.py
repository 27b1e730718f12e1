import _thread
import io
import threading
import time
from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmal import Execution, InputError
from jaxmal.ensemble import capacity, devices, progress
from jaxmal.ensemble.execution import ShardFinished
from jaxmal.ensemble.jobs import run_job, split
from jaxmal.ensemble.store import Store


@given(st.integers(0, 50), st.integers(0, 300), st.integers(1, 70))
def test_spans_cover_every_unit_once(start, count, size):
    spans = split(start, start + count, size)
    assert [unit for span in spans for unit in range(*span)] == list(range(start, start + count))
    assert all(0 < stop - first <= size for first, stop in spans)


def test_chunks_come_in_order_though_a_later_one_ends_first(squares):
    third_begun = threading.Event()

    def before(start):
        if start == 0:
            assert third_begun.wait(30)
        if start == 16:
            third_begun.set()

    squares.run(Execution(threads=2), before=before)
    assert squares.computed[0] == 8


def test_only_a_few_chunks_are_computed_ahead_of_the_caller(squares):
    chunks = run_job(squares.job(n=8000), Execution(threads=2))
    next(chunks)
    time.sleep(0.1)
    chunks.close()
    assert 1 <= len(squares.computed) <= 7


def test_an_error_in_a_chunk_reaches_the_caller_and_earlier_chunks_are_kept(squares, tmp_path):
    def fail(start):
        if start >= 16:
            raise ZeroDivisionError

    execution = Execution(checkpoint=tmp_path, threads=1)
    with pytest.raises(ZeroDivisionError):
        squares.run(execution, before=fail)
    assert squares.run(execution) == [16, 24, 32]


def test_an_interrupt_stops_the_chunk_under_way_and_says_how_to_go_on(squares, tmp_path):
    def interrupt(start):
        if start >= 24:
            if start == 24:
                _thread.interrupt_main()
            for _ in range(3000):
                time.sleep(0.01)
                devices.check_not_stopped()

    execution = Execution(checkpoint=tmp_path, threads=1)
    job = squares.job(before=lambda start: (time.sleep(0.05), interrupt(start)))
    with pytest.raises(KeyboardInterrupt) as stopped:
        list(run_job(job, execution))
    assert f"kept in {tmp_path}. Run the same again" in stopped.value.__notes__[0]
    assert squares.run(execution) == [24, 32]


def test_shards_share_the_chunks_and_keep_theirs_when_the_study_grows(squares, tmp_path):
    def computed_by(shard, n):
        with pytest.raises(ShardFinished, match=f"Shard {shard} of 3"):
            squares.run(Execution(checkpoint=tmp_path, shard=(shard, 3)), n=n)
        return sorted(squares.computed)

    assert [computed_by(shard, 16) for shard in (1, 2, 3)] == [[0], [8], []]
    assert [computed_by(shard, 40) for shard in (1, 2, 3)] == [[24], [32], [16]]
    assert squares.run(Execution(checkpoint=tmp_path)) == []


def test_what_cannot_fit_is_refused_by_the_call_itself(squares, tmp_path, monkeypatch):
    execution = Execution(checkpoint=tmp_path / "new")
    with pytest.raises(InputError, match=r"needs about 1,000.0 TB of memory.*fewer members"):
        run_job(squares.job(bytes_kept=10**15), execution)
    with pytest.raises(InputError, match="at most 8,000,000 samples"):
        squares.job(n=10**15)
    monkeypatch.setattr(capacity.shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(3_500_000))
    with pytest.raises(InputError, match=r"5.02 MB of disk .* 3.5 MB is free"):
        run_job(squares.job(bytes_per_chunk=10**6), execution)
    assert not squares.computed
    assert not (tmp_path / "new").exists()
    # Chunks that are on disk already need no more of it.
    squares.run(execution, n=16, bytes_per_chunk=10**6)
    assert squares.run(execution, bytes_per_chunk=10**6) == [16, 24, 32]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": "1000"}),
        (
            "4:memory:/job\n2:cpu,cpuacct:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "1000",
            },
        ),
    ],
)
def test_the_limits_of_a_container_count(membership, files, tmp_path, monkeypatch):
    # As on macOS and Windows, there is no affinity to ask for.
    monkeypatch.delattr(capacity.os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(capacity.os, "cpu_count", lambda: 64)
    monkeypatch.setattr(capacity, "_GROUPS", tmp_path)
    monkeypatch.setattr(capacity, "_MEMBERSHIP", tmp_path / "membership")
    assert capacity.usable_cores() == 64
    assert capacity.free_memory() > 0
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (capacity.usable_cores(), capacity.free_memory()) == (1, 0)


def test_a_long_run_announces_its_solves_and_a_short_one_is_quiet(squares, tmp_path, capsys):
    squares.run(Execution(progress=True))
    squares.run(Execution(), solves_per_unit=1000)
    assert capsys.readouterr() == ("", "")
    execution = Execution(checkpoint=tmp_path, threads=2, device="cpu", progress=True)
    squares.run(execution, n=16, solves_per_unit=1000)
    assert capsys.readouterr() == ("", "Squaring numbers: 16,000 solves, on 2 CPU threads.\n")
    squares.run(execution, solves_per_unit=1000)
    assert "16,000 of 40,000 solves are already done; 24,000 to go" in capsys.readouterr().err


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_a_bar_on_a_terminal_and_plain_lines_in_a_log(squares, monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_FRAMES", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    squares.run(Execution(progress=True), label="Squaring [/bold]")
    assert "Squaring [/bold]" in screen.getvalue()
    assert "40 of 40, 0:00:00 left" in screen.getvalue()
    assert ("\x1b" in screen.getvalue()) == is_terminal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threads": 0}, "threads must be a whole number"),
        ({"workers": 1.5}, "workers must be a whole number"),
        ({"device": "cuda"}, "device must be cpu, gpu"),
        ({"device": "cpu:99"}, "no device cpu:99. Choose from: cpu:0"),
        ({"checkpoint": True}, "path of a folder"),
        ({"shard": (1, 2)}, "needs a folder"),
        ({"shard": (0, 2), "checkpoint": "unused"}, "count from 1 to 2"),
        ({"shard": "1/2", "checkpoint": "unused"}, "must be a pair"),
        ({"workers": 2, "scheduler": "unused.json"}, "give one of them"),
        ({"threads": 2, "scheduler": "unused.json"}, "leave threads out"),
        ({"scheduler": 8786}, "an address, a scheduler file or a Client"),
    ],
)
def test_mistakes_in_an_execution_are_named(squares, options, message):
    with pytest.raises(InputError, match=message):
        run_job(squares.job(), Execution(**options))


def test_a_dict_is_not_an_execution(squares):
    with pytest.raises(InputError, match=r"must be a jaxmal\.Execution"):
        run_job(squares.job(), {"threads": 2})


def test_a_chunk_is_stored_before_the_caller_asks_for_it(squares, tmp_path, monkeypatch):
    third_stored, write = threading.Event(), Store.write

    def noting(store, span, chunk):
        write(store, span, chunk)
        if span[0] == 16:
            third_stored.set()

    monkeypatch.setattr(Store, "write", noting)
    chunks = run_job(squares.job(), Execution(checkpoint=tmp_path, threads=1))
    np.testing.assert_array_equal(next(chunks)[1]["square"][:3], [0, 1, 4])
    assert third_stored.wait(30)
    chunks.close()
