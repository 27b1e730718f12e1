from pathlib import Path

import pytest

import jaxmal


def test_a_fit_stored_in_format_1_still_forecasts():
    stored = jaxmal.load(Path(__file__).with_name("fit-1.nc"))
    # As in any later version, the key that finds a model fitted in this process matches none.
    again = jaxmal.forecast(stored.assign_attrs(model_key=""), 3)
    medians = [result["forecast"].sel(quantile=0.5).values for result in (again, stored)]
    assert medians[0] == pytest.approx(medians[1], rel=0.15)
