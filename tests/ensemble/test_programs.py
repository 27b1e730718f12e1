import threading

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from jaxmal.ensemble import blas, programs
from jaxmal.ensemble.programs import Program


def test_compiler_options_change_no_function(monkeypatch):
    """Beside a table look-up, jax 0.10 gets arctan wrong with wide vectors."""
    monkeypatch.setattr(programs, "_has_wide_vectors", lambda: True)
    t, y = np.linspace(0, 90, 64), np.random.default_rng(0).uniform(0.1, 0.9, (2, 64))
    table = np.array([0.0, 40, 100]), np.array([1, 3, 0.5])
    for names in (["arctan"], ["arcsin", "tanh"], ["exp", "expm1", "log", "log1p", "sin", "cos", "sinh", "sqrt"]):

        def scaled(t, y, xp=jnp, names=names):
            return [xp.interp(t, *table) * getattr(xp, name)(y[1]) for name in names]

        np.testing.assert_allclose(Program(jax.vmap(scaled, (0, 1)))(t, y), scaled(t, y, np), rtol=1e-14)


def test_an_option_that_the_compiler_lacks_is_left_out(monkeypatch):
    monkeypatch.setitem(programs._CPU_OPTIONS, "xla_cpu_no_such_option", True)
    assert Program(lambda x: x + 1)(np.float64(1)) == 2


def test_the_linear_algebra_library_gets_its_threads_back():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2):
        with blas.single_threaded():
            assert Program(jnp.linalg.inv)(np.eye(2) / 2)[0, 0] == 2
            assert threads() == {1}
        assert threads() == {2}


def test_batches_of_matrices_on_every_thread_at_once_do_not_deadlock():
    def solved_often(matrices):
        def invert(_, pair):
            # A product this large moves the program on to JAX's own threads.
            identity = pair[1] @ pair[1]
            return jnp.linalg.inv(pair[0] * identity[0, 0]), identity

        return jax.lax.fori_loop(0, 20, invert, (matrices, jnp.eye(300) * (matrices[0, 0, 0] > 0)))[0]

    matrices = np.eye(60) + np.random.default_rng(0).uniform(0, 0.01, (32, 60, 60))
    program, found = Program(solved_often), []
    threads = [threading.Thread(target=lambda: found.append(program(matrices)), daemon=True) for _ in range(8)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(20)
    assert len(found) == len(threads)
    np.testing.assert_allclose(found[0], matrices, rtol=1e-8)
