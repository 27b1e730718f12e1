"""What can be shown about GPUs without one, and the comparison to run wherever there is one."""

import functools
import re

import jax
import numpy as np
import pytest

import jaxmal
from jaxmal import Execution, Model, load_model, pure
from jaxmal.dynamics import endemic, r0, seasonal_r0
from jaxmal.dynamics.period_maps import Invasion
from jaxmal.dynamics.structure import structure_of
from jaxmal.ensemble.devices import devices_of
from jaxmal.ensemble.sampling import sample
from jaxmal.models import BUILT_IN
from jaxmal.solve import lanes, stochastic
from jaxmal.solve.request import Request

MEMBERS = 4096
TIMES = np.array([30.0, 365.0])


def columns_of(model, extra=0):
    return jax.ShapeDtypeStruct((len(model._input_names) + extra, MEMBERS), float), np.int32(MEMBERS)


def assert_lowers_for_cuda(function, *arguments):
    # Export refuses a host callback, and any call into a library that has no CUDA version.
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    calls = set(re.findall(r"custom_call @(\w+)", exported.mlir_module()))
    assert exported.platforms == ("cuda",)
    assert not [call for call in calls if "callback" in call or "lapack" in call]


def assert_ensemble_lowers(model, request, stiff):
    program = functools.partial(lanes.solve_batch, model, request, stiff, False)
    assert_lowers_for_cuda(program, *columns_of(model), TIMES, 1e-6, 1e-9, 1e5)


def having(condition):
    return pytest.mark.parametrize("name", [name for name in BUILT_IN if condition(load_model(name))])


deterministic = having(lambda model: isinstance(model, Model))


def test_the_check_catches_a_host_callback():
    assert_lowers_for_cuda(jax.numpy.sin, np.ones(2))
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|backend cpu"):
        assert_lowers_for_cuda(lambda x: jax.pure_callback(np.sin, x, x), np.ones(2))


@deterministic
@pytest.mark.parametrize("stiff", [False, True])
def test_the_ensemble_lowers(name, stiff):
    model = load_model(name)
    assert_ensemble_lowers(model, Request.of(model, None, model._human[:1]), stiff)


@having(lambda model: not isinstance(model, Model))
def test_the_stochastic_ensemble_lowers(name):
    model = load_model(name)
    program = functools.partial(stochastic._run_batch, model, 160)
    assert_lowers_for_cuda(program, *columns_of(model, extra=2), np.uint64(0), np.arange(128))


@deterministic
def test_r0_and_its_gradient_lower(name):
    model = load_model(name)
    if model._is_autonomous:
        assert_lowers_for_cuda(functools.partial(r0._batch, model, True, False), *columns_of(model))
    else:
        # A seasonal R0, and its elasticities, come from ensembles of runs over one period.
        structure, period = seasonal_r0.healthy_structure(model), Invasion(model)
        assert_lowers_for_cuda(functools.partial(seasonal_r0._start_batch, model, structure), *columns_of(model))
        assert_ensemble_lowers(period, period.request, stiff=False)


@having(lambda model: isinstance(model, Model) and model._is_autonomous and not model._no_equilibrium)
def test_the_endemic_level_lowers(name):
    model = load_model(name)
    for batch in (endemic._descend_batch, endemic._search_batch):
        assert_lowers_for_cuda(functools.partial(batch, model, structure_of(model)), *columns_of(model))


@deterministic
def test_the_gradient_of_a_trajectory_lowers(name):
    model = load_model(name)
    first, parameter = next(iter(model.parameters.items()))

    def final(value):
        return pure.trajectory(model, {first: value}, times=TIMES[-1:])[model._human[0]][0]

    assert_lowers_for_cuda(jax.grad(final), float(parameter.default))


@pytest.mark.gpu
@deterministic
def test_a_gpu_agrees_with_the_cpu(name):
    if not devices_of("gpu"):
        pytest.skip("there is no GPU")
    model = load_model(name)
    members = sample(model, None, 20_000, seed=0)
    verbs = [functools.partial(jaxmal.simulate, times=TIMES, rtol=1e-9), jaxmal.r0]
    if model._is_autonomous and not model._no_equilibrium:
        verbs.append(jaxmal.endemic)
    for verb in verbs:
        gpu, cpu = (verb(model, members, execution=Execution(device=device)) for device in ("gpu", "cpu"))
        np.testing.assert_array_equal(gpu["status"], cpu["status"])
        for key in {*model.states, "r0", "r0_human"}.intersection(cpu):
            # Rounding can change a step that the solver accepts, so agreement is to the tolerance and no further.
            np.testing.assert_allclose(gpu[key], cpu[key], rtol=1e-6, atol=1e-8 * float(abs(cpu[key]).max()))
