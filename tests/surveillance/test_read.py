import math
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxmal
from jaxmal.core.results import recorded
from jaxmal.surveillance import sheets
from jaxmal.surveillance.areas import select_areas
from jaxmal.surveillance.read import read_covariate

pytestmark = pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")

HEADER = "province,month,cases\n"
TAK = "TH-63"
JANUARY, FEBRUARY = (TAK, "2020-01-01"), (TAK, "2020-02-01")


def notices(cases):
    return " ".join(recorded(cases, "notices"))


@pytest.mark.parametrize(
    ("text", "message", "options", "total"),
    [
        ("month,confirmed,suspected\n2020-01,1,20\n2020-02,2,30", "row 1.*--column", {"column": "confirmed"}, 3),
        ("month,cases,count\n2020-01,1,20\n2020-02,2,30", "row 1.*--column", {"column": ["cases", "count"]}, 53),
        ("month,cases,cases\n2020-01,1,20\n2020-02,2,30", "row 1.*--column", {"column": "column 3"}, 50),
        ("month,positive,total\n2020-01,1,20\n2020-02,2,30", "row 1.*--column", {"column": "positive"}, 3),
        ("month,Kayin,Shan\n2020-01,1,20\n2020-02,2,30", "--areas-in-columns", {"areas_in_columns": True}, 53),
        (HEADER + "Tak,Jan,1\nTak,Feb,2", "row 2.*no year.*--year", {"year": 2563}, 3),
        ("Cases of 2019 and 2020\nprovince,Jan,Feb\nTak,1,2", "several years.*--year", {"year": 2020}, 3),
        ("date,cases\n01/01/2020,1\n01/02/2020,2\n01/03/2020,4", "row 3.*--dates", {"dates": "day-first"}, 7),
        ("date,cases\n2020-01-01,4", "row 2.*--period", {"period": "month"}, 4),
        ("date,cases\n2020-01-01,1\n2020-01-02,2", "row 3.*--period", {"period": "month", "repeats": "sum"}, 3),
        ("date,cases\n2020-01-01,1\n2020-04-01,2\n2020-07-01,4", "not weekly, monthly", {"period": "month"}, 7),
        (HEADER + "Tak,2020-01,1\nตาก,2020-01,2", "row 3.*row 2.*--repeats", {"repeats": "sum"}, 3),
        (HEADER + "Tak,2020-01,1\nTak,2020-01,2", "row 3.*row 2.*--repeats", {"repeats": "last"}, 2),
        (HEADER + "Tak,2020-01,5\nTak,2020-01,5", "row 3.*row 2.*--repeats", {"repeats": "first"}, 5),
        ("clinic,month,cases\nA,2020-01,1\nB,2020-01,2", "--area-column 'clinic'", {"area_column": "clinic"}, 3),
        (HEADER + "Tak,2020-01,1\nTak,2020-02,-3", "row 3.*negative.*--missing", {"missing": -3}, 1),
        (HEADER + "Tak,2020-01,<5\nTak,2020-02,7", "row 2.*not a number.*--missing", {"missing": "<5"}, 7),
        (HEADER + "Tak,2020-01,1.5\nTak,2020-02,7", "row 2.*not a whole.*--column", {"column": "cases"}, 8.5),
        (HEADER + "Tak,2020-01,1.234\nTak,2020-02,7", "row 2.*--decimal", {"decimal": ","}, 1241),
        ("ปี 2563\nจังหวัด,ต.ค.,พ.ย.,ธ.ค.,ม.ค.\nตาก,1,2,3,4", "--years fiscal", {"years": "fiscal"}, 10),
        ("2020\nprovince,1,2,3\nTak,1,2,4", "weeks or months.*--period", {"period": "week"}, 7),
        ("year,month,period,cases\n2020,1,2020-02,4", "row 2.*disagrees.*--time-column", {"time_column": "month"}, 4),
        (
            "month,disease,cases\n2020-01,Malaria,1\n2020-02,Dengue,2",
            "row 3.*--where",
            {"where": {"disease": "malaria"}},
            1,
        ),
        (
            "onset date,report date,cases\n2020-01-01,2020-02-01,1\n2020-02-01,2020-03-01,2",
            "row 2.*--time-column",
            {"time_column": "onset date"},
            3,
        ),
    ],
)
def test_what_is_ambiguous_is_asked_and_the_option_settles_it(read, text, message, options, total):
    with pytest.raises(jaxmal.InputError, match=message):
        read(text)
    assert read(text, **options)["cases"].sum() == total


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "No counts"),
        (HEADER, "No counts"),
        ("Tak,2020-01,1\nTak,2020-02,2", "row of headers"),
        ("province,month,deaths\nTak,2020-01,1", "No column of counts"),
        ("province,month,type,count\nTak,2020-01,deaths,1", "deaths, not cases"),
        ("Malaria deaths, 2020\nprovince,Jan,Feb\nTak,1,2", "deaths, not cases"),
        (HEADER + "Tak,2020-01,1\nTak,2020-02,1,234", "row 3.*more cells"),
        (HEADER + 'Tak,2020-01,1\n"Tak,2020-02,2\nTak,2020-03,3\n', "row 3.*quotation"),
        (HEADER + "Tak,2020-01,1\nTak,2020-02,1\nTak,2020-13,2", "row 4.*2020-13"),
        (HEADER + "Tak,2020-01-31,1\nTak,2020-02-30,2", "row 3.*no day 30"),
        (HEADER + "Tak,2020-01,1\nTak,2920-02,2", "row 3.*2920-02"),
        (HEADER + "Tak,2020-01,1\nTak,2020-02,1e400", "row 3.*not a number"),
        (HEADER + "Tak,2020-01,NA\nTak,2020-02,", "missing"),
        ("code,province_id,province,year,cases\na,63,Yala,2020,1", "row 2.*Yala.*Tak"),
        ("year,week,cases\n2021,52,1\n2021,54,1", "row 3.*no week 54"),
        ("year,cases,population\n2020,1,0", "row 2.*population is 0"),
        ("year,cases\n2010-11,1\n2011-12,2", "row 2.*2010-11"),
        ("province,year,month,cases\nTak,2020,1,1\nTak,2020,2,2\nTak,,3,3", "row 4.*no year"),
        ("<html><table></table></html>", "HTML"),
        ("province,Jan 2020,Feb 2020,Marhc 2020,Apr 2020\nTak,1,2,3,4", "Marhc"),
        ("province,Q1 2020,Q2 2020\nTak,1,2", "Q1 2020"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(jaxmal.InputError, match=message):
        read(text)


def test_files_that_are_not_tables(tmp_path, monkeypatch):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    (tmp_path / "cut.xlsx").write_bytes(b"PK\x03\x04" + bytes(100))
    (tmp_path / "noise.csv").write_bytes(np.random.default_rng(0).bytes(3000))
    (tmp_path / "long.csv").write_text(HEADER + "Tak,2020-01,1\n" * 500)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(100_000))
    monkeypatch.setattr(sheets, "MOST_BYTES", 5000)
    faults = {
        "old.xls": "save it as .xlsx",
        "cut.xlsx": "damaged",
        "noise.csv": "",
        "none.csv": "no file",
        "": "folder",
    }
    for name, message in (faults | {"long.csv": "limit", "packed.xlsx": "unpacks"}).items():
        with pytest.raises(jaxmal.InputError, match=message or None):
            jaxmal.read_cases(tmp_path / name)


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "-", "NaN", "ไม่มีข้อมูล"])
def test_missing_is_not_zero(read, mark):
    text = f"{HEADER}Tak,2020-01,{mark}\nTak,2020-02,0\nTak,2020-04,5"
    np.testing.assert_array_equal(read(text)["cases"], [[math.nan, 0, math.nan, 5]])
    np.testing.assert_array_equal(read(text, missing_as_zero=True)["cases"], [[0, 0, 0, 5]])
    wide = f"province,2019,2020\nTak,{mark},{mark}\nYala,1,{mark}"
    np.testing.assert_array_equal(read(wide)["cases"], [[math.nan, math.nan], [1, math.nan]])


def test_a_sum_with_a_missing_species_is_missing(read, counts):
    text = "province,month,pf,pv\nTak,2020-01,1,\nTak,2020-02,2,3"
    assert counts(text) == {FEBRUARY: 5}
    assert "row 2" in notices(read(text))
    assert counts(text, species="falciparum") == {JANUARY: 1, FEBRUARY: 2}
    with pytest.raises(jaxmal.InputError, match="has falciparum, vivax"):
        read(text, species="pk")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "Tak,2020-01,1\nYala,2020-01,2\nTotal,2020-01,4", "row 4 gives 4, but the areas add up to 3"),
        ("2020\nprovince,Jan,Feb,Total\nTak,1,2,4", "row 3 gives 4, but the periods of Tak add up to 3"),
        ("month,cases\n2020-01,1\n2020-02,2\nTotal,4", "row 4 gives 4, but the periods of all add up to 3"),
        (HEADER + "Tak,2020-01,1\nTak,2020-02,2\nGrand Total,,4", "row 4 gives 4, but the areas add up to 3"),
        ("month,pf,pv,all\n2020-01,1,1,3", "row 2 gives 3, but its parts (falciparum, vivax) add up to 2"),
    ],
)
def test_totals_are_checked_and_never_counted(read, text, message):
    cases = read(text)
    assert cases["cases"].sum() == 3
    assert message in notices(cases)


@pytest.mark.parametrize(
    ("text", "options", "first", "period"),
    [
        ("week,cases\n2020-W53,1\n2021-W01,2", {}, "2020-12-28", "week"),
        ("year,week,cases\n2566,1,1\n2566,2,2", {}, "2023-01-01", "week"),
        ("year,week,cases\n2023,1,1\n2023,2,2", {"weeks": "iso"}, "2023-01-02", "week"),
        ("week,cases\n202201,1\n202202,2", {}, "2022-01-02", "week"),
        ("2023\nprovince,Week 1,Week 2\nTak,1,2", {}, "2023-01-01", "week"),
        ("year,month,week,cases\n2023,1,5,1\n2023,2,6,2", {}, "2023-01-29", "week"),
        ("week ending,cases\n2023-01-08,1\n2023-01-15,2", {}, "2023-01-02", "week"),
        ("date,cases\n2023-01-07,1\n2023-01-14,2", {}, "2023-01-01", "week"),
        ("date,cases\n2023-01-08,1\n2023-01-15,2", {}, "2023-01-08", "week"),
        ("date,cases\n2023-01-08,1\n2023-01-15,2", {"dated_by": "last"}, "2023-01-02", "week"),
        ("start,end,cases\n2023-01-30,2023-02-05,1\n2023-02-06,2023-02-12,2", {}, "2023-01-30", "week"),
        ("date,cases\n2023-02-01,1\n2023-03-01,2", {}, "2023-02-01", "month"),
        ("year,month,day,cases\n2023,1,31,1\n2023,2,28,2", {}, "2023-01-01", "month"),
        ("ปีงบประมาณ 2563\nจังหวัด,ธ.ค.,ม.ค.\nตาก,1,2", {}, "2019-12-01", "month"),
        ("ปีงบประมาณ 2563\nจังหวัด,ธ.ค. 2562,ม.ค. 2563\nตาก,1,2", {}, "2019-12-01", "month"),
        ("Weekly report 2020, printed 5 Jan 2021\nprovince,Jan,Feb\nTak,1,2", {}, "2020-01-01", "month"),
        ("date,cases\n2019-12-31,1\n2020-12-31,2", {}, "2019-01-01", "year"),
        ("date,cases\n2019-09-30,1\n2020-09-30,2", {}, "2018-10-01", "year"),
        ("fiscal_year,cases\n2553,1\n2554,2", {}, "2009-10-01", "year"),
        ("province,FY2010,FY2011\nTak,1,2", {}, "2009-10-01", "year"),
        ("province,cases_2010,cases_2011\nTak,1,2", {}, "2010-01-01", "year"),
    ],
)
def test_a_period_starts_on_its_first_day(read, text, options, first, period):
    cases = read(text, **options)
    assert (str(cases["start"].values[0])[:10], cases.attrs["period"]) == (first, period)
    assert cases["cases"].values.tolist() == [[1, 2]]
    assert cases["end"][0] == cases["start"][1]


@pytest.mark.parametrize(
    "text",
    [
        "Cases 2020\nprovince,Jan,Feb\nTak,1,2\nDeaths\nprovince,Jan,Feb\nYala,0,1",
        "2020\nprovince,Jan,Feb\nDeaths\nYala,0,1\nCases\nTak,1,2",
        "province,month,cases,imported_cases\nTak,2020-01,1,0\nTak,2020-02,2,1",
        "province,month,cases,pf\nTak,2020-01,1,0\nTak,2020-02,2,1",
        "province,month,cases,incidence\nTak,2020-01,1,0.15\nTak,2020-02,2,0.3",
        "province,month,new cases,cumulative cases\nTak,2020-01,1,1\nTak,2020-02,2,3",
        "province,month,tested,positive\nTak,2020-01,10,1\nTak,2020-02,20,2",
        "Tak\nyear,Jan,Feb\n2020,1,2\nTotal,1,2",
        "month,cases\nTak\n2020-01,1\n2020-02,2",
        "month,ตาก ป่วย,ตาก ตาย\n2020-01,1,1\n2020-02,2,0",
        "2020\nprovince,Jan,Feb\nTak,1,2\nภาคเหนือ,1,2\nเขตสุขภาพที่ 2,1,2\nThailand,1,2",
    ],
)
def test_only_the_cases_are_counted(read, counts, text):
    assert counts(text) == {JANUARY: 1, FEBRUARY: 2}
    assert not notices(read(text))


def test_counts_that_look_like_years_are_not_a_header(read):
    assert read("area,2019,2020\nKayin,2019,2020\nShan,1,3")["cases"].values.tolist() == [[2019, 2020], [1, 3]]


def test_the_part_weeks_at_new_year_are_one_week(counts):
    found = counts("year,week,cases\n2024,52,1\n2024,53,2\n2025,1,4")
    assert found == {("all", "2024-12-22"): 1, ("all", "2024-12-29"): 6}


def test_only_a_lone_year_is_taken_from_the_name_of_the_file(read):
    text = "province,Jan,Feb\nTak,1,2"
    assert "2024 was taken from the file's name" in notices(read(text, name="malaria_2567.csv"))
    with pytest.raises(jaxmal.InputError, match="--year"):
        read(text, name="export_2025-01-10.csv")


def test_areas_elsewhere_keep_their_names(read):
    names = ["=1+1", "<script>", "All Saints", "Northern", "Régina", "Zone Nord"]
    cases = read("area,year,cases\n" + "".join(f"{name},2020,1\n" for name in [*names, "Total"]), saved_as="cp1252")
    assert cases["area"].values.tolist() == sorted(names)
    assert cases["population"].isnull().all()
    numbered = read("district,year,cases\n10,2020,1\n11,2020,1")
    assert numbered["area"].values.tolist() == ["district 10", "district 11"]


def test_a_misspelt_province_is_pointed_out(read):
    cases = read(HEADER + "Tak,2020-01,1\nKanchanabury,2020-01,2")
    assert "'Kanchanabury' in row 3 is not a Thai province" in notices(cases)
    assert "If it is Kanchanaburi" in notices(cases)


def test_districts_add_up_to_provinces_unless_asked_for(read):
    text = "province,district,year,cases,population\nTak,Mae Sot,2020,1,150000\nTak,Umphang,2020,2,40000"
    assert (read(text)["cases"].item(), read(text)["population"].item()) == (3, 190_000)
    assert read(text, area_column="district")["population"].values.tolist() == [150_000, 40_000]


def test_population_comes_from_the_option_then_the_file_then_the_table(read):
    text = 'province,year,cases,population\nTak,2019,1,"600,000"\nTak,2020,1,"620,000"\nYala,2020,1,'
    assert read(text)["population"].values.tolist() == [610_000, 537_000]
    assert read(text)["period_population"].values.tolist() == [[600_000, 620_000], [537_000, 537_000]]
    given = read(text, population={"ตาก": 5})
    assert (given["population"].values[0], given["period_population"].values[0].tolist()) == (5, [5, 5])
    assert read("year,cases,population (thousands)\n2020,1,66.5")["population"].item() == 66_500
    with pytest.raises(jaxmal.InputError, match="AREA=N"):
        read(text, population=5)


def test_an_area_may_be_named_by_a_title_or_an_option(counts):
    assert counts("มาลาเรีย จังหวัดตาก ปี 2563\nเดือน,ผู้ป่วย\nม.ค.,1") == {JANUARY: 1}
    assert counts("month,cases\n2020-01,1", area_name="Tak") == {JANUARY: 1}


def test_select_areas_by_any_spelling(read):
    cases = read(HEADER + "Tak,2020-01,1\nYala,2020-01,2\nKayin,2020-01,3")
    assert select_areas(cases, ["ยะลา", "kayin", "63", "TH-95"])["cases"][:, 0].values.tolist() == [2, 3, 1]
    for name, message in {"Nan": "no data for Nan", "Yalla": "Did you mean 'Yala'"}.items():
        with pytest.raises(jaxmal.InputError, match=message):
            select_areas(cases, name)


def test_a_covariate_may_be_any_number(tmp_path):
    (tmp_path / "weather.csv").write_text("month;rain;anomaly\n2020-01;12,5;-0,25\n2020-03;0;1\n")
    with pytest.raises(jaxmal.InputError, match="'rain', 'anomaly'"):
        read_covariate(tmp_path / "weather.csv")
    np.testing.assert_array_equal(read_covariate(tmp_path / "weather.csv", "anomaly"), [[-0.25, math.nan, 1]])


def test_the_real_monthly_file(real_data):
    cases = jaxmal.read_cases(real_data / "thai_malaria_monthly.csv")["cases"]
    assert (cases.count(), cases.sum()) == (7392, 77296)
    table = pd.read_csv(real_data / "thai_malaria_monthly.csv")
    np.testing.assert_array_equal(cases, table.pivot(index="province_id", columns="period", values="All_All"))


def test_the_real_report_506(real_data):
    cases = jaxmal.read_cases(real_data / "layout_report506_long.csv")
    assert cases["cases"].sum("area").groupby("start.year").sum().values.tolist() == [174, 83]
    assert (cases["cases"].count(), recorded(cases, "notices")) == (77 * 24, [])


def test_the_other_real_files(real_data):
    weekly = jaxmal.read_cases(real_data / "layout_weekly_dashboard_2567.csv")
    assert weekly["cases"].sum("area").values.tolist() == [40, 9, 0]
    guiana = pd.read_csv(real_data / "guiana_monthly_pf_pv.csv")
    both = jaxmal.read_cases(real_data / "guiana_monthly_pf_pv.csv")
    np.testing.assert_array_equal(both["cases"][0], guiana["obs_pf"] + guiana["obs_pv"])
    with pytest.raises(jaxmal.InputError, match="--where"):
        jaxmal.read_cases(real_data / "who_thailand_annual.csv")
    who = jaxmal.read_cases(real_data / "who_thailand_annual.csv", where={"IndicatorCode": "MALARIA_CONF_CASES"})
    assert who["cases"].sel(area="TH").values[[0, -1]].tolist() == [78561, 3279]
    rain = pd.read_csv(real_data / "thai_rainfall_monthly.csv")
    np.testing.assert_allclose(
        read_covariate(real_data / "thai_rainfall_monthly.csv", "AvgRain"),
        rain.pivot(index="PROV_ID", columns=["YEAR", "MONTH"], values="AvgRain"),
    )
