"""Real studies on every kind of device, and through every kind of interruption."""

import os
import random
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxmal
from jaxmal import Execution, InputError, JaxmalWarning
from jaxmal.ensemble.execution import ShardFinished

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or limits")

ON_TWO_DEVICES = """
import sys
import jaxmal
from jaxmal.ensemble import programs

used, call = set(), programs.Program.__call__
def noting(*arguments):
    used.add(programs.current_device().id)
    return call(*arguments)
programs.Program.__call__ = noting
jaxmal.save(jaxmal.sobol(sys.argv[1], outputs=["r0", "final:I"], days=20.0, n=2**16), sys.argv[2])
print(sorted(used))
"""


def test_the_study_is_right_on_one_thread_and_the_same_on_all_cores(study):
    # R0 is beta / gamma, a product of independent factors, whose indices follow from their moments.
    means = np.array([0.35, np.log(3) / 0.1])
    variances = np.array([0.3**2 / 12, 1 / (0.05 * 0.15) - means[1] ** 2])
    exact = variances * means[::-1] ** 2 / (np.prod(variances + means**2) - np.prod(means**2))
    np.testing.assert_allclose(study.on_one_thread["S1"].sel(output="r0"), exact, atol=1e-4)
    study.assert_same(study.run())
    study.assert_same(study.run(threads=3))


def test_two_virtual_devices_give_the_same(study, start, tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    out, err = start("-c", ON_TWO_DEVICES, study.source, tmp_path / "result.nc", env=environment).communicate()
    assert out == "[0, 1]\n", err
    study.assert_same(jaxmal.load(tmp_path / "result.nc"))


def test_merged_shards_give_the_same(study, cli, tmp_path, chunks_in):
    folders = [tmp_path / f"part{shard}" for shard in (1, 2, 3)]
    for shard, folder in enumerate(folders, 1):
        with pytest.raises(ShardFinished):
            study.run(checkpoint=folder, shard=(shard, 3))
    assert cli("merge", *folders, "--out", tmp_path / "all").status == 0
    merged = chunks_in(tmp_path / "all", least=6)
    study.assert_same(study.run(checkpoint=tmp_path / "all" / "checkpoint"))
    assert chunks_in(tmp_path / "all") == merged


def test_a_larger_n_extends_the_study_and_a_truncated_chunk_is_redone(study, tmp_path, chunks_in):
    study.run(n=2**14, checkpoint=tmp_path)
    kept = chunks_in(tmp_path, least=3)
    truncated = max(kept)
    os.truncate(truncated, truncated.stat().st_size // 2)
    del kept[truncated]
    with pytest.warns(JaxmalWarning, match="computed again: 1 in all"):
        study.assert_same(study.run(checkpoint=tmp_path))
    assert kept.items() <= chunks_in(tmp_path).items()


def test_a_study_killed_at_random_moments_loses_nothing(study, start, tmp_path, chunks_in):
    moments, finished = random.Random(0), {}
    for _ in range(3):
        process = start("-m", "jaxmal", *study.arguments, "--out", tmp_path, "--threads", 1)
        chunks_in(tmp_path, len(finished) + moments.randint(1, 3), lambda process=process: process.poll() is None)
        time.sleep(moments.uniform(0, 0.005))
        process.kill()
        assert process.wait() != 0
        assert finished.items() < chunks_in(tmp_path).items()
        finished = chunks_in(tmp_path)
    study.assert_same(study.run(checkpoint=tmp_path / "checkpoint"))
    assert finished.items() < chunks_in(tmp_path).items()


@posix
def test_ctrl_c_says_how_to_go_on(study, start, tmp_path, chunks_in):
    process = start("-m", "jaxmal", *study.arguments, "--n", 2**26, "--out", tmp_path)
    finished = chunks_in(tmp_path, 3, lambda: process.poll() is None)
    process.send_signal(signal.SIGINT)
    err = process.communicate()[1]
    assert process.returncode == 130
    assert err.startswith("Sobol study: 268,435,456 solves, on ")
    assert err.endswith(
        f"Finished chunks are kept in {tmp_path / 'checkpoint'}. Run the same again to go on from there.\n"
    )
    assert "Traceback" not in err
    study.assert_same(study.run(checkpoint=tmp_path / "checkpoint"))
    assert finished.items() <= chunks_in(tmp_path).items()


@posix
def test_a_full_disk_loses_nothing(study, tmp_path, chunks_in):
    import resource

    study.run(n=2**12, checkpoint=tmp_path)
    finished, limits = chunks_in(tmp_path, least=2), resource.getrlimit(resource.RLIMIT_FSIZE)
    # The system itself now fails each write of this process part of the way through a chunk.
    resource.setrlimit(resource.RLIMIT_FSIZE, (min(path.stat().st_size for path in finished) // 2, limits[1]))
    try:
        with pytest.raises(InputError, match=r"no room to write.*run the same again"):
            study.run(checkpoint=tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert chunks_in(tmp_path) == finished
    study.assert_same(study.run(checkpoint=tmp_path))
    assert finished.items() < chunks_in(tmp_path).items()


def test_an_edited_model_is_a_different_study(study, tmp_path, snapshot):
    study.run(n=2048, checkpoint=tmp_path / "kept")
    before, edited = snapshot(tmp_path / "kept"), tmp_path / "sis.py"
    edited.write_text(Path(study.source.removesuffix(":model")).read_text().replace("p.gamma *", "1.001 * p.gamma *"))
    with pytest.raises(InputError, match="holds a different study: model differs"):
        jaxmal.sobol(str(edited), **study.options, execution=Execution(checkpoint=tmp_path / "kept"))
    assert snapshot(tmp_path / "kept") == before


def test_a_large_ensemble_resumes_and_other_members_are_refused(study, tmp_path, chunks_in):
    def simulate(beta, checkpoint=tmp_path):
        return jaxmal.simulate(study.model, {"beta": beta}, times=[20.0], execution=Execution(checkpoint=checkpoint))

    beta = np.linspace(0.2, 0.5, 10_000)
    simulate(beta)
    kept = chunks_in(tmp_path, least=2)
    kept.popitem()[0].unlink()
    xr.testing.assert_identical(simulate(beta), simulate(beta, checkpoint=None))
    assert kept.items() < chunks_in(tmp_path).items()
    beta[5000] += 1e-12
    with pytest.raises(InputError, match="beta differs"):
        simulate(beta)


def test_an_ensemble_too_large_for_memory_is_refused(study):
    with pytest.raises(InputError, match="TB of memory"):
        jaxmal.simulate(study.model, n=2**20, days=50_000)
