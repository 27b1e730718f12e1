"""The same counts, saved in every form, read alike."""

import calendar
import csv
import datetime
import io
import itertools

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmal
from jaxmal.core.results import recorded

pytestmark = pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")

CODES, ENGLISH, THAI = ["TH-55", "TH-58", "TH-63"], ["Nan", "Mae Hong Son", "Tak"], ["น่าน", "แม่ฮ่องสอน", "ตาก"]
MONTHS = list(itertools.product((2019, 2020), range(1, 13)))
CASES = np.random.default_rng(0).choice([0, 1, 7, 12, 63, 340, 1000, 2019, 12345], (3, 24))
THAI_SHORT = ["ม.ค.", "ก.พ.", "มี.ค.", "เม.ย.", "พ.ค.", "มิ.ย.", "ก.ค.", "ส.ค.", "ก.ย.", "ต.ค.", "พ.ย.", "ธ.ค."]
THAI_LONG = "มกราคม กุมภาพันธ์ มีนาคม เมษายน พฤษภาคม มิถุนายน กรกฎาคม สิงหาคม กันยายน ตุลาคม พฤศจิกายน ธันวาคม".split()  # noqa: SIM905
MONTHS_506 = ["Jan", "Feb ", " Mar", "Apr", "May", "June", "July", "Aug", "Sept", "Oct", "Nov", "Dec"]
THAI_DIGITS = str.maketrans("0123456789", "๐๑๒๓๔๕๖๗๘๙")


def long(header, row, areas=ENGLISH):
    cells = (row(area, *MONTHS[at], int(CASES[which, at])) for which, area in enumerate(areas) for at in range(24))
    return [header, *cells]


def dated(label, header="month"):
    return long(["province", header, "cases"], lambda area, year, month, n: [area, label(year, month), n])


def last_day(year, month):
    return datetime.date(year, month, calendar.monthrange(year, month)[1])


def report_506():
    rows = []
    for year, block in ((2019, CASES[:, :12]), (2020, CASES[:, 12:])):

        def line(name, counts):
            return [name, *(cell for n in (counts.sum(), *counts) for cell in (f"{n:,}", 1))]

        title = [f"Reported cases  and deaths by Province and by Month  Thailand {year + 543}  ({year})"]
        header = [
            ["Reporting areas", *(cell for name in ("Total", *MONTHS_506) for cell in (name, ""))],
            ["", *["cases", "deaths"] * 13],
        ]
        rows += [title, ["Malaria"], [], *header, line("Total", block.sum(0)), line("North Region", block.sum(0))]
        rows += [line("ZONE:01", block[:2].sum(0)), line("Nan", block[0]), title, line("Mae Hong Son", block[1])]
        rows += [title, *header, line("Zone:02", block[2]), line("Tak", block[2])]
    return rows


def with_totals():
    rows = [["ลำดับ", "เขต", "จังหวัด", *(f"{THAI_SHORT[m - 1]} {y + 543}" for y, m in MONTHS), "รวม"]]
    rows += [[at + 1, 1, name, *CASES[at].tolist(), int(CASES[at].sum())] for at, name in enumerate(THAI)]
    return [*rows, ["รวม", "", "", *CASES.sum(0).tolist(), int(CASES.sum())], [], ["ที่มา: กรมควบคุมโรค 2567"]]


def merged_cells():
    rows = long(["province", "year", "month", "cases"], lambda *cells: list(cells))
    return [
        rows[0],
        *([area * (at % 24 == 0), y if m == 1 else "", m, n] for at, (area, y, m, n) in enumerate(rows[1:])),
    ]


def by_rows(header, parts):
    rows = dated(lambda year, month: f"{year}-{month:02}")
    return [["province", "month", header, "count"], *([*row[:2], *part] for row in rows[1:] for part in parts(row[2]))]


LAYOUTS = {
    "year-month": dated(lambda year, month: f"{year}-{month:02}"),
    "digits only": dated(lambda year, month: year * 100 + month, "period"),
    "first day": dated(lambda year, month: datetime.date(year, month, 1), "date"),
    "last day": dated(last_day, "date"),
    "middle day": dated(lambda year, month: f"{year}-{month:02}-15 00:00:00", "time"),
    "day first": dated(lambda year, month: f"{last_day(year, month):%d/%m/%Y}", "date"),
    "month first": dated(lambda year, month: f"{last_day(year, month):%m/%d/%Y}", "date"),
    "first of the month, day first": dated(lambda year, month: f"1/{month}/{year}", "date"),
    "Buddhist leap day": dated(lambda year, month: f"{last_day(year, month):%d.%m}.{year + 543}", "วันที่"),
    "day numbers": dated(
        lambda year, month: (datetime.date(year, month, 1) - datetime.date(1899, 12, 30)).days, "date"
    ),
    "Jan-19": dated(lambda year, month: f"{datetime.date(year, month, 1):%b-%y}"),
    "January 1, 2019": dated(lambda year, month: f"{calendar.month_name[month]} 1, {year}", "when"),
    "Thai short": dated(lambda year, month: f"{THAI_SHORT[month - 1]}{(year + 543) % 100}", "เดือน"),
    "Thai long": dated(lambda year, month: f"เดือน{THAI_LONG[month - 1]} พ.ศ. {year + 543}", "เดือน/ปี"),
    "Thai digits": long(
        ["จังหวัด", "ปี พ.ศ.", "เดือน", "จำนวนผู้ป่วย (ราย)", "เสียชีวิต"],
        lambda area, y, m, n: [f"จ.{area}", *(f"{x}".translate(THAI_DIGITS) for x in (y + 543, m, f"{n:,}", 1))],
        THAI,
    ),
    "fiscal": long(
        ["รหัสจังหวัด", "ปีงบประมาณ", "เดือน", "ผู้ป่วย"],
        lambda area, year, month, n: [area, year + 543 + (month >= 10), THAI_LONG[month - 1], n],
        [55, 58, 63],
    ),
    "other columns": long(
        ["", "id", "ISO", "Year", "Month", "Cases", "Deaths", "Rate per 100,000", "rain_mm", "Note"],
        lambda area, year, month, n: [n + 1, n + 2, area, year, month, n, 1, 0.5, 80.5, "checked"],
        CODES,
    ),
    "titles": [["Malaria, by month"], ["Printed:", "2024-03-05"], [], *dated(last_day, "date"), [], ["Source: DDC"]],
    "descending": (rows := dated(last_day, "date"))[:1] + rows[:0:-1],
    "merged cells": merged_cells(),
    "species columns": long(
        ["province", "year", "month", "P. falciparum", "Pv", "Mix"],
        lambda area, year, month, n: [area, year, month, n // 3, n - n // 3 - n // 9, n // 9],
    ),
    "species and total": long(
        ["province", "year", "month", "pf_cases", "pv_cases", "total"],
        lambda area, year, month, n: [area, year, month, n // 3, n - n // 3, n],
    ),
    "species rows": by_rows("species", lambda n: [("Pf", n // 3), ("Pv", n - n // 3), ("All", n)]),
    "sex rows": by_rows("sex", lambda n: [("F", n // 3), ("M", n - n // 3)]),
    "death rows": by_rows("type", lambda n: [("ป่วย", n), ("ตาย", 1)]),
    "months across": [
        ["province", *(datetime.date(year, month, 1) for year, month in MONTHS)],
        *([name, *row] for name, row in zip(ENGLISH, CASES.tolist(), strict=True)),
    ],
    "provinces across": [
        ["", *THAI, "รวม"],
        *([f"{y}-{m:02}", *row, sum(row)] for (y, m), row in zip(MONTHS, CASES.T.tolist(), strict=True)),
    ],
    "years down": [
        ["Province", "Year", *range(1, 13), "Total"],
        *(
            [name, 2019 + year, *(row := CASES[at, 12 * year :][:12].tolist()), sum(row)]
            for at, name in enumerate(ENGLISH)
            for year in (0, 1)
        ),
    ],
    "years across": [
        ["จังหวัด", "เดือน", 2562, 2563],
        *([name, THAI_SHORT[m], *CASES[at, m::12].tolist()] for at, name in enumerate(THAI) for m in range(12)),
    ],
    "years above months": [
        ["", 2562, *[""] * 11, 2563],
        ["จังหวัด", *THAI_SHORT * 2],
        *([name, *row] for name, row in zip(THAI, CASES.tolist(), strict=True)),
    ],
    "totals": with_totals(),
    "Report 506": report_506(),
}


def save(rows, path, separator=",", encoding="utf-8"):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path)
    else:
        text = io.StringIO()
        csv.writer(text, delimiter=separator).writerows(rows)
        path.write_bytes(text.getvalue().encode(encoding))
    return path


def assert_is_the_table(cases):
    assert cases["area"].values.tolist() == CODES
    np.testing.assert_array_equal(cases["start"], np.arange("2019-01", "2021-01", dtype="datetime64[M]"))
    np.testing.assert_array_equal(cases["end"], np.arange("2019-02", "2021-02", dtype="datetime64[M]"))
    np.testing.assert_array_equal(cases["cases"], CASES)
    assert not [notice for notice in recorded(cases, "notices") if "total" in notice or "left out" in notice]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "form",
    [("csv", ",", "utf-8"), ("csv", ";", "utf-8-sig"), ("txt", "\t", "utf-16"), ("tsv", "\t", "cp874"), ("xlsx",)],
    ids=lambda form: " ".join(form[::2]),
)
def test_every_layout_in_every_form(tmp_path, layout, form):
    assert_is_the_table(jaxmal.read_cases(save(LAYOUTS[layout], tmp_path / f"cases.{form[0]}", *form[1:])))


@given(
    layout=st.sampled_from(list(LAYOUTS)),
    encoding=st.sampled_from(["utf-16-le", "utf-16-be", "cp874", "utf-8"]),
    separator=st.sampled_from(",;\t|"),
    blank_rows=st.lists(st.integers(0, 8), max_size=3),
    margin=st.integers(0, 2),
    width=st.sampled_from([0, 40]),
)
def test_blank_rows_margins_and_padding(tmp_path_factory, layout, encoding, separator, blank_rows, margin, width):
    rows = [[""] * margin + [f" {cell} " for cell in row] + [""] * (width - len(row)) for row in LAYOUTS[layout]]
    for position in blank_rows:
        rows.insert(position, [""] * width)
    path = save(rows, tmp_path_factory.mktemp("form") / "cases.csv", separator, encoding)
    assert_is_the_table(jaxmal.read_cases(path))


@pytest.mark.parametrize("by", ["year", "province"])
def test_a_sheet_for_each_year_or_province(tmp_path, by):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "Counts are provisional"])
    sheets = {"deaths 2562": [["จังหวัด", *THAI_SHORT], ["ตาก", *[1] * 12]]}
    if by == "year":
        for year in (0, 1):
            body = ([name, *CASES[at, 12 * year :][:12].tolist()] for at, name in enumerate(THAI))
            sheets[f"ปี {2562 + year}"] = [["จังหวัด", *THAI_SHORT], *body]
    else:
        for name, row in zip(THAI, CASES.tolist(), strict=True):
            sheets[name] = [["year", "month", "cases"], *([*when, n] for when, n in zip(MONTHS, row, strict=True))]
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "cases.xlsx")
    assert_is_the_table(jaxmal.read_cases(tmp_path / "cases.xlsx"))
    with pytest.raises(jaxmal.InputError, match="Unknown sheet"):
        jaxmal.read_cases(tmp_path / "cases.xlsx", sheet="2599")


@pytest.mark.parametrize(
    "groups", [["ไทย", "ต่างชาติ 1", "ต่างชาติ 2"], ["Thai", "M1", "M2", "Total"], ["A", "B", "C", "All"]]
)
def test_malaria_online_table(tmp_path, groups):
    species = ["PF", "PV", "PM", "PO", "PK", "Mix", "Unknow", "All"]
    parts = np.random.default_rng(1).integers(0, 900, (3, 3, 7))
    table = np.concatenate([parts, parts.sum(2, keepdims=True)], 2)
    table = np.concatenate([table, table.sum(1, keepdims=True)], 1)[:, : len(groups)].reshape(3, -1)
    rows = [["จังหวัด", *(cell for group in groups for cell in (group, *[""] * 7))], ["", *species * len(groups)]]
    rows += [[name, *(f"{n:,}" for n in row)] for name, row in zip([*THAI, "รวม"], [*table, table.sum(0)], strict=True)]
    with pytest.raises(jaxmal.InputError, match=r"row 3.*--year"):
        jaxmal.read_cases(save(rows, tmp_path / "cases.csv"))
    yearly = jaxmal.read_cases(tmp_path / "cases.csv", year=2566)
    np.testing.assert_array_equal(yearly["cases"][:, 0], parts.sum((1, 2)))
    assert (yearly.attrs["period"], recorded(yearly, "notices")) == ("year", [])
    titled = save([["จำนวนผู้ป่วยมาลาเรีย เดือนมีนาคม 2566"], *rows], tmp_path / "cases.xlsx")
    vivax = jaxmal.read_cases(titled, species="vivax")
    np.testing.assert_array_equal(vivax["cases"].sel(start="2023-03-01"), parts[:, :, 1].sum(1))
