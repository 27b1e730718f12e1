import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from jaxmal import Execution, InputError, JaxmalWarning
from jaxmal.ensemble.execution import ShardFinished, part_of
from jaxmal.ensemble.jobs import run_job
from jaxmal.ensemble.manifest import Manifest
from jaxmal.ensemble.merging import merge_checkpoints
from jaxmal.ensemble.session import session
from jaxmal.ensemble.store import Store

ALL = [0, 8, 16, 24, 32]


@pytest.fixture
def kept(tmp_path):
    return Execution(checkpoint=tmp_path / "kept")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return Store(tmp_path_factory.mktemp("store"), Manifest.of({"seed": 0}))


def chunk_files(execution):
    return sorted(execution.checkpoint.rglob("*.npz"))


@given(
    st.dictionaries(
        st.sampled_from(["file", "allow_pickle", "endemic:I", "ตาก"]),
        arrays.arrays(st.sampled_from(["f8", "f4", "i1", "?"]), arrays.array_shapes(min_dims=0, min_side=0)),
    )
)
def test_a_chunk_comes_back_exactly(store, chunk):
    store.write((0, 1), {name: array.T for name, array in chunk.items()})
    found = store.read((0, 1))
    assert list(found) == list(chunk)
    for name, array in chunk.items():
        np.testing.assert_array_equal(found[name], array.T, strict=True)


def test_no_changed_byte_or_shortened_file_is_believed(store):
    store.write((8, 16), {"value": np.arange(3.0)})
    (path,) = store.folder.glob("*8-*16.npz")
    sound = path.read_bytes()
    np.testing.assert_array_equal(np.load(path)["value"], [0, 1, 2])
    for position in range(len(sound)):
        for damaged in (sound[:position], sound[:position] + bytes([sound[position] ^ 1]) + sound[position + 1 :]):
            path.write_bytes(damaged)
            assert store.read((8, 16)) is None


def test_objects_are_never_stored(store):
    with pytest.raises(ValueError, match="allow_pickle"):
        store.write((2, 3), {"value": np.array([print])})
    assert (2, 3) not in store.spans()


def test_the_same_call_does_only_what_is_missing_and_a_larger_one_extends(squares, kept):
    assert squares.run(kept, n=20) == [0, 8, 16]
    assert squares.run(kept, n=20) == []
    assert squares.run(kept, n=40) == [16, 24, 32]
    assert squares.run(kept, n=16) == []
    chunk_files(kept)[1].unlink()
    assert squares.run(kept, n=40) == [8]


def test_truncated_misplaced_and_foreign_chunks_are_redone(squares, kept, tmp_path):
    other = Execution(checkpoint=tmp_path / "other")
    squares.run(other, offset=1)
    squares.run(kept)
    files = chunk_files(kept)
    files[0].write_bytes(files[0].read_bytes()[:100])
    shutil.copy(files[1], files[2])
    shutil.copy(chunk_files(other)[4], files[4])
    with pytest.warns(JaxmalWarning, match="computed again: 3 in all"):
        assert squares.run(kept) == [0, 16, 32]
    assert squares.run(kept) == []


def test_a_different_study_is_refused_with_what_differs_and_left_untouched(squares, kept, snapshot):
    def identity(seed, rate, last):
        return lambda: {"seed": seed, "values": {"rate": rate}, "members": np.append(np.zeros(999), last)}

    squares.run(kept, identity=identity(0, np.inf, 0.0))
    before = snapshot(kept.checkpoint)
    for changed, message in [
        (identity(1, np.inf, 0.0), "seed is 1 now but 0 there. Nothing was changed. Choose another folder, or delete"),
        (identity(0, np.nan, 0.0), "values.rate is NaN now but Infinity there"),
        (identity(0, np.inf, 1e-300), "members differs"),
    ]:
        with pytest.raises(InputError, match=message):
            run_job(squares.job(identity=changed, label="Squaring others"), kept)
    assert snapshot(kept.checkpoint) == before


def test_parts_of_one_verb_keep_apart(squares, kept):
    for expected in (ALL, []):
        for offset, name in enumerate(["baseline", "../with nets"]):
            assert squares.run(part_of(kept, name), offset=offset) == expected
    assert len(chunk_files(kept)) == 10


def test_a_run_that_failed_before_any_chunk_does_not_block_the_corrected_one(squares, kept):
    with pytest.raises(ZeroDivisionError):
        squares.run(kept, offset=1, before=lambda start: 1 / 0)
    assert squares.run(kept) == ALL


@pytest.mark.parametrize("damage", [lambda text: text[:40], lambda text: text.replace('"offset": 0', '"offset": 1')])
def test_a_damaged_manifest_is_mended_only_by_its_own_study(squares, kept, damage):
    squares.run(kept)
    (path,) = kept.checkpoint.rglob("manifest.json")
    sound = path.read_text()
    path.write_text(damage(sound))
    with pytest.raises(InputError, match="no readable manifest"):
        squares.run(kept, offset=1)
    assert squares.run(kept) == []
    assert path.read_text() == sound


def test_after_an_upgrade_a_new_fingerprint_is_believed_only_if_stored_chunks_come_out_the_same(
    squares, kept, monkeypatch
):
    def run(model, seed=0, **options):
        return squares.run(kept, identity=lambda: {"model": model, "seed": seed}, **options)

    run("old", n=32)
    with pytest.raises(InputError, match="different study"):
        run("new")
    monkeypatch.setattr("jaxmal.ensemble.manifest.versions", lambda: {"jax": "99"})
    for changed in ({"offset": 0.01}, {"seed": 1}):
        with pytest.raises(InputError, match="different study"):
            run("new", **changed)
    with pytest.warns(JaxmalWarning, match="agree, so it goes on"):
        assert run("new") == [0, 8, 32]


def test_a_newer_format_is_refused(squares, kept):
    squares.run(kept)
    next(kept.checkpoint.rglob("manifest.json")).write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match=r"has format 2.*Upgrade"):
        squares.run(kept)


def test_a_file_in_place_of_the_folder_is_refused(squares, kept):
    kept.checkpoint.write_text("notes")
    with pytest.raises(InputError, match="is a file"):
        squares.run(kept)


def test_a_full_disk_loses_nothing_and_leaves_no_half_chunk(squares, kept, monkeypatch):
    write = Path.write_bytes

    def until_full(path, content):
        if len(chunk_files(kept)) < 2:
            return write(path, content)
        write(path, content[:50])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", until_full)
        with pytest.raises(InputError, match=r"no room to write.*run the same again"):
            squares.run(Execution(checkpoint=kept.checkpoint, threads=1))
    assert not list(kept.checkpoint.rglob("*.partial"))
    assert squares.run(kept) == [16, 24, 32]


HOLD_LOCK = """
import pathlib, sys
from jaxmal.ensemble.locks import locked
with locked(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def lock_holder(start):
    return lambda path: start("-c", HOLD_LOCK, path)


def test_a_second_run_is_refused_until_the_first_is_dead(squares, kept, lock_holder):
    squares.run(kept, n=8)
    folder = kept.checkpoint / "squaring"
    leftover = folder / ".0.run.partial"
    leftover.touch()
    with lock_holder(folder / "run.lock") as first:
        assert first.stdout.readline() == "held\n"
        with pytest.raises(InputError, match="Another run is using"):
            squares.run(kept)
        assert leftover.exists()
        first.kill()
    assert squares.run(kept) == ALL[1:]
    assert not leftover.exists()


def test_a_session_keeps_the_lock_after_its_job(squares, kept, lock_holder):
    lock = kept.checkpoint / "squaring" / "run.lock"
    with session():
        squares.run(kept)
        assert "Another run is using" in lock_holder(lock).communicate()[1]
    assert lock_holder(lock).communicate()[0] == "held\n"


def test_an_abandoned_run_does_not_lock_its_own_process_out(squares, kept):
    abandoned = run_job(squares.job(n=8), kept)
    next(abandoned)
    assert squares.run(kept) == ALL[1:]
    abandoned.close()


def test_merging_takes_sound_chunks_of_one_study_only(squares, kept, tmp_path, snapshot):
    shards = [Execution(checkpoint=tmp_path / "parts" / str(shard), shard=(shard, 3)) for shard in (1, 2, 3)]
    for execution, offset in zip(shards, (0, 0, 1), strict=True):
        with pytest.raises(ShardFinished):
            squares.run(execution, offset=offset)
    chunk_files(shards[1])[0].write_bytes(b"")
    folders, before = [execution.checkpoint for execution in shards], snapshot(tmp_path / "parts")
    with pytest.raises(InputError, match="offset is 0 in the first but 1 in the second"):
        merge_checkpoints(folders, kept.checkpoint)
    with pytest.raises(InputError, match="holds a different study"):
        merge_checkpoints(folders[:2], folders[2])
    assert not kept.checkpoint.exists()
    assert merge_checkpoints(folders[:2], kept.checkpoint) == (3, 1)
    assert snapshot(tmp_path / "parts") == before
    assert squares.run(kept) == [8, 16]
