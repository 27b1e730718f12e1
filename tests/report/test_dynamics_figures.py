"""What the figures of dynamics draw, read back from their axes."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxmal
from jaxmal import InputError, plot
from tests.dynamics.own_models import brusselator, sis


@pytest.fixture
def ax():
    return Figure().subplots()


def points_of(ax, label):
    return np.concatenate([line.get_xydata() for line in ax.lines if line.get_label() == label])


def contours_of(ax):
    return [drawn.get_paths()[0].vertices for drawn in ax.collections if hasattr(drawn, "levels")]


def test_nullclines_lie_where_each_derivative_is_zero(ax):
    plot.phase_plane("repellent", states=["I", "Iv"], ax=ax)
    (I, Iv), (I_of_vector, Iv_of_vector) = (vertices.T for vertices in contours_of(ax))
    # The slice holds R at its endemic level.
    assert (0.35 * Iv + 0.01 * I) * (1 - 0.371242 - I) == pytest.approx((1 / 14 + 1 / 23725) * I, abs=1e-6)
    assert Iv_of_vector == pytest.approx(I_of_vector / (I_of_vector + 0.142857 / 0.05), abs=1e-6)
    assert points_of(ax, "stable") == pytest.approx(np.array([[0.0761008859, 0.0259443015]]))


def test_states_that_a_total_ties_make_no_plane(ax):
    with pytest.raises(InputError, match="do not vary independently"):
        plot.phase_plane(sis, states=["S", "I"], ax=ax)


def test_a_diagram_is_solid_where_stable_and_dashed_where_not(ax):
    plot.bifurcation(jaxmal.bifurcate(brusselator, ranges={"b": (1, 5)}), "y", ax=ax)
    assert points_of(ax, "stable")[:, 0].max() == pytest.approx(3.25) == points_of(ax, "unstable")[:, 0].min()
    assert points_of(ax, "Hopf at 3.25") == pytest.approx(np.array([[3.25, 3.25 / 1.5]]))


def test_a_map_marks_where_r0_is_one(ax):
    plot.sweep(jaxmal.sweep(sis, ranges={"beta": (0, 1), "recovery": (0.2, 0.6)}, n=31), ax=ax)
    (contour,) = contours_of(ax)
    assert contour[:, 0] == pytest.approx(contour[:, 1], abs=1e-3)


def test_the_control_curve_is_the_share_of_members_for_which_a_value_is_enough(ax):
    plot.control(jaxmal.control(sis, parameter="beta", ranges={"recovery": (0.1, 0.3)}, n=256), ax=ax)
    beta, share = points_of(ax, "R0 is below 1").T
    assert share == pytest.approx(np.clip((0.3 - beta) / 0.2, 0, 1), abs=0.01)
