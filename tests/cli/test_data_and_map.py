import csv
import subprocess
import sys

import pytest

TABLE = "area,year,cases,population\nตาก,2565,6680,\nตาก,2566,,\n=1+1,2565,3,100\n<script>,2565,4,100\nรวม,2565,6687,\n"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "cases.csv").write_text(TABLE, "utf-8")
    return tmp_path / "cases.csv"


def cells(path):
    return {cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row}


def test_data_says_what_it_read_and_left_out(cli, file):
    printed = cli("data", file).out
    assert "6,687 cases in 3 rows: 3 areas, 2 years from 2022-01-01 to 2023-12-31" in printed
    assert "row 6" in printed
    document = cli("data", file, "--area", "Tak", "--json").json
    assert document["rows"] == [{"area": "TH-63", "start": "2022-01-01", "cases": 6680}]
    assert document["missing"] == [{"area": "TH-63", "start": "2023-01-01"}]
    assert document["left_out"] == [{"reason": "totals", "rows": 1, "where": "row 6"}]


def test_names_stay_text_and_the_tidy_file_reads_back(cli, file, tmp_path):
    first = cli("data", file, "--json", "--out", tmp_path / "out").json
    assert {"'=1+1", "<script>"} <= cells(tmp_path / "out" / "cases.csv")
    assert cli("data", tmp_path / "out" / "cases.csv", "--json").json["rows"] == first["rows"]


def test_data_does_not_import_jax(file):
    script = "import sys; from jaxmal.cli.main import run; sys.exit(run(sys.argv[1:]) or 'jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script, "data", file], capture_output=True).returncode == 0


def test_map_from_a_case_file_and_from_a_saved_one(cli, file, tmp_path):
    outcome = cli("map", file, "--year", 2565, "--out", tmp_path / "maps", "--json")
    tak = next(row for row in outcome.json["rows"] if row["area"] == "TH-63")
    assert (tak["year"], tak["value"], tak["class"]) == (2022, 1000, "extreme")
    assert "Not on the map" in outcome.err
    assert "--year was not used" not in outcome.err
    assert (tmp_path / "maps" / "incidence_2022.png").read_bytes().startswith(b"\x89PNG")
    assert "'=1+1" in cells(tmp_path / "maps" / "incidence_by_area.csv")
    cli("data", file, "--out", tmp_path / "saved")
    assert cli("map", tmp_path / "saved", "--json").json == outcome.json


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["data", "--area", "Taak"], "Did you mean 'Tak'"),
        (["data", "--column", "case"], "Did you mean 'cases'"),
        (["data", "--year", "67"], "four digits"),
        (["data", "--population", "Tak=0"], "above 0"),
        (["data", "--encoding", "thai-ish"], "Unknown encoding"),
        (["map", "--quantity", "incidense"], "Did you mean 'incidence'"),
        (["map", "--boundaries", "none.geojson"], "no file"),
    ],
)
def test_mistakes_exit_with_one_message(cli, file, arguments, message):
    outcome = cli(*arguments, file)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
