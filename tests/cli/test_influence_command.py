import numpy as np
import pandas as pd
import pytest

import jaxmal

pytestmark = pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")

R0 = ["influence", "ross-macdonald", "--output", "r0"]


def test_prcc_is_printed_and_written_and_another_method_leaves_it_alone(cli, tmp_path):
    outcome = cli(*R0, "--n", 200, "--out", tmp_path)
    expected = jaxmal.influence("ross-macdonald", outputs="r0", n=200)
    assert f"{expected['index'].sel(parameter='mu_v').item():.3g}" in outcome.out, outcome.err
    refused = cli(*R0, "--n", 200, "--method", "pawn", "--out", tmp_path)
    assert refused.status == 2
    assert 'method is "pawn" now but "prcc" there' in refused.err
    np.testing.assert_allclose(pd.read_csv(tmp_path / "influence.csv")["index"], expected["index"][0])
    assert jaxmal.load(tmp_path / "influence.nc").equals(expected)
    assert (tmp_path / "influence.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture(scope="module")
def draws():
    return pd.DataFrame(np.random.default_rng(0).uniform(0.1, 0.3, (30, 2)).round(6), columns=["bites", "mu_v"])


@pytest.mark.parametrize(
    "form",
    [{}, {"index": False, "sep": ";", "decimal": ","}, {"index": False, "sep": "\t", "encoding": "utf-16"}],
)
def test_draws_are_read_as_spreadsheets_save_them(cli, tmp_path, draws, form):
    draws.to_csv(tmp_path / "draws.csv", **form)
    found = pd.DataFrame(cli(*R0, "--draws", tmp_path / "draws.csv", "--json").json["indices"])
    expected = jaxmal.influence("ross-macdonald", outputs="r0", draws=draws)
    assert list(found["parameter"]) == list(draws)
    np.testing.assert_allclose(found["index"], expected["index"][0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "lists no draws"),
        ("bites,mu_v\n", "lists no draws"),
        ("bites,bites\n0.1,0.2\n", "names bites twice"),
        ("bites,mu_v\n0,1,0,2\n", "line 2 has 4 cells"),
        ("bites,mu_v\n0.1,0.2\n0.1,high\n", "line 3: mu_v must be a number"),
        ("bites,mu_v\n#N/A,0.2\n", "line 2: bites must be a number"),
        ("bites;mu_v\n1,000;0,2\n1.000;0,3\n", "decimal or thousands"),
    ],
)
def test_a_bad_table_of_draws_is_refused(cli, tmp_path, content, message):
    (tmp_path / "draws.csv").write_text(content)
    outcome = cli(*R0, "--draws", tmp_path / "draws.csv")
    assert outcome.status == 2
    assert message in outcome.err
