import warnings

import pytest

import jaxmal


@pytest.fixture
def read(tmp_path):
    """Reads text as a case file. Its notices stay in the result."""

    def call(text, name="cases.csv", saved_as="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(saved_as))
        with warnings.catch_warnings(action="ignore", category=jaxmal.JaxmalWarning):
            return jaxmal.read_cases(tmp_path / name, **options)

    return call


@pytest.fixture
def counts(read):
    """The counts that are not missing, by area and first day."""

    def call(text, **options):
        series = read(text, **options)["cases"].to_series().dropna()
        return {(area, f"{start:%Y-%m-%d}"): value for (area, start), value in series.items()}

    return call
