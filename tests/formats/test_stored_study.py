"""What `jaxmal sobol ... --out` wrote in the first release must stay usable. Never write these samples again."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import jaxmal
from jaxmal.ensemble import manifest

pytestmark = pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")

STORED = Path(__file__).parent / "sobol"


def test_the_study_file_repeats_the_saved_result_which_still_makes_a_report(tmp_path):
    saved = jaxmal.load(STORED / "sobol.nc")
    xr.testing.assert_allclose(jaxmal.run_study(STORED / "study.toml")[list(saved)], saved, rtol=1e-8)
    jaxmal.write_report(saved, tmp_path / "report.html")
    assert "mu_v" in (tmp_path / "report.html").read_text()


def test_the_checkpoint_goes_on_under_a_later_release(tmp_path, monkeypatch):
    later = manifest.versions() | {"jaxmal": "99"}
    monkeypatch.setattr(manifest, "versions", lambda: later)
    monkeypatch.setattr(manifest, "__version__", "99")
    execution = jaxmal.Execution(checkpoint=shutil.copytree(STORED / "checkpoint", tmp_path / "checkpoint"))
    with pytest.warns(jaxmal.JaxmalWarning, match="agree, so it goes on"):
        resumed = jaxmal.run_study(STORED / "study.toml", execution=execution)
    xr.testing.assert_equal(resumed["sample_output"], jaxmal.load(STORED / "sobol.nc")["sample_output"])
