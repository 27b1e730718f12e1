"""What one label says about time: Thai and English months, Buddhist-era and fiscal years, weeks and dates."""

import datetime
import re
from typing import NamedTuple

from jaxmal.surveillance.text import cached, words
from jaxmal.surveillance.vocabulary import FISCAL, STAMP, is_total

BUDDHIST_OFFSET = 543
_ENGLISH = "january february march april may june july august september october november december"
_THAI = "มกราคม กุมภาพันธ์ มีนาคม เมษายน พฤษภาคม มิถุนายน กรกฎาคม สิงหาคม กันยายน ตุลาคม พฤศจิกายน ธันวาคม"
_THAI_SHORT = "ม.ค ก.พ มี.ค เม.ย พ.ค มิ.ย ก.ค ส.ค ก.ย ต.ค พ.ย ธ.ค"
_MONTHS = [
    re.compile(
        rf"(?<![a-z])(?:{english}|{english[:4]}|{english[:3]})(?![a-z])|{thai.replace('ฎ', '[ฎฏ]')}"
        rf"|(?:(?<![ก-๎])|(?<=เดือน)){short.replace('.', ' ?')}(?![ก-๎])"
    )
    for english, thai, short in zip(_ENGLISH.split(), _THAI.split(), _THAI_SHORT.split(), strict=True)
]
_WEEK = re.compile(r"(?:(?<![a-z])(?:epi ?week|week|wk|w|ew)|สัปดาห์(?:ที่)?) ?(\d\d?)(?!\d)")
_FILLER = re.compile(
    r"(?<![a-z])(?:fiscal|year|fy|month|of|b ?e|a ?d|c ?e|[mxy]"
    r"|(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?)"
    r"(?![a-z])|(?<=\d)(?:st|nd|rd|th)|ปีงบประมาณ|ปีงบ|ประจำ|ปี|เดือน|วันที่|พ ?ศ|ค ?ศ"
)
_CLOCK = re.compile(r"(?i)[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?\d\d)?$")


class When(NamedTuple):
    """The parts of a time that are known; 0 for the others. `year` is of the common era."""

    year: int = 0
    month: int = 0
    day: int = 0
    week: int = 0
    fiscal: bool = False
    iso: bool = False
    # As in 01/02/2024, where `day` holds the first number and `month` the second.
    either_order: bool = False
    short_year: bool = False
    total: bool = False

    def completed_by(self, other: "When") -> "When":
        fiscal = self.fiscal if self.year else self.fiscal or other.fiscal
        return When._make(own or theirs for own, theirs in zip(self, other, strict=True))._replace(fiscal=fiscal)


def common_year(year: int) -> int:
    """0 if it is no year. Two digits are of the Buddhist era from 40 to 79, which is 1997 to 2036."""
    if year < 100:
        year += 2000 if year < 40 else 2500 if year < 80 else 1900
    year -= BUDDHIST_OFFSET if year > 2400 else 0
    return year if 1900 <= year <= 2100 else 0


def _dated(year: str, month: str | int = 0, day: str | int = 0, *, either_order: bool = False) -> When | None:
    when = When(common_year(int(year)), int(month), int(day), either_order=either_order, short_year=len(year) == 2)
    smaller, larger = sorted((when.month, when.day)) if either_order else (when.month, when.day)
    has_zero = any(isinstance(part, str) and not int(part) for part in (month, day))
    return when if len(year) in (2, 4) and when.year and smaller <= 12 and larger <= 31 and not has_zero else None


def _from_numbers(numbers: list[str]) -> When | None:
    match [len(number) for number in numbers], numbers:
        case [4], [year]:
            return _dated(year)
        case [4, 4], [year, same] if common_year(int(year)) == common_year(int(same)):
            return _dated(year)
        case [6], [digits]:
            return _dated(digits[:4], digits[4:])
        case [8], [digits]:
            return _dated(digits[:4], digits[4:6], digits[6:])
        case ([4, 1 | 2], [year, month]) | ([1 | 2, 4], [month, year]):
            return _dated(year, month)
        case [4, 1 | 2, 1 | 2], [year, month, day]:
            return _dated(year, month, day)
        case [1 | 2, 1 | 2, 2 | 4], [first, second, year]:
            return _dated(year, second, first, either_order=True)
    return None


def _with_month(month: int, numbers: list[str]) -> When | None:
    match numbers:
        case []:
            return When(month=month)
        case [year]:
            return _dated(year, month)
        case [year, day] if len(year) == 4:
            return _dated(year, month, 0 if common_year(int(day)) == common_year(int(year)) and len(day) == 4 else day)
        case [day, year]:
            return _dated(year, month, day)
    return None


@cached
def split_time(label: str) -> tuple[When | None, str]:
    """The time in a label such as "cases Jan 2016", and the label's other words."""
    text = words(_CLOCK.sub("", label))
    months = [number for number, pattern in enumerate(_MONTHS, 1) if pattern.search(text)]
    week = _WEEK.search(text)
    rest = _FILLER.sub(" ", _MONTHS[months[0] - 1].sub(" ", text) if months else _WEEK.sub(" ", text))
    numbers = re.findall(r"\d+", rest)
    fiscal = bool(FISCAL.search(text))
    if len(months) > 1 or any(len(number) > 8 for number in numbers):
        when = None
    elif months:
        when = _with_month(months[0], numbers)
    elif week:
        year = _dated(numbers[0]) if len(numbers) == 1 else None if numbers else When()
        when = year and year._replace(week=int(week[1]), iso=bool(re.fullmatch(r"\d{4}-?W\d\d", label)))
    elif len(numbers) == 1 and re.search(r"(?:fy|ปี|ปีงบ|ปีงบประมาณ) ?\d\d$", text):
        when = _dated(numbers[0])
    elif len(numbers) > 1 and re.search(r"[^\d ]", rest) and not re.search(r"\d[-/._]\d|\d{4}\D+\d{4}", label):
        when = None  # As in "Q1 2020", which is not January.
    else:
        when = _from_numbers(numbers)
    return (when._replace(fiscal=fiscal), " ".join(re.sub(r"\d+", " ", rest).split())) if when else (None, text)


@cached
def parse_time(cell: str, role: str = "") -> When | None:
    """A cell that is a time and nothing else. The `role` of its column gives a bare number its meaning."""
    if is_total(cell):
        return (split_time(cell)[0] or When())._replace(total=True)
    if bare := re.fullmatch(r"(\d{1,2}|\d{4,6}|\d[,. ]\d{3})(?:[.,]0+)?", cell):
        cell = re.sub(r"\D", "", bare[1])
        value = int(cell)
        if len(cell) <= 2:
            if role == "year":
                return _dated(cell)
            most = {"month": 12, "week": 54, "day": 31}.get(role, 0)
            return When()._replace(**{role: value}) if 1 <= value <= most else None  # type: ignore[arg-type]
        if len(cell) == 5 and role and 20_000 < value < 70_000:
            day = datetime.date(1899, 12, 30) + datetime.timedelta(value)  # A spreadsheet's day number.
            return When(day.year, day.month, day.day)
    if role == "year" and (years := re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", cell)) and int(years[2]) == int(years[1]) + 1:
        return None  # 2010/11 is a season of unknown months, and not November.
    if role == "week" and (numbered := re.fullmatch(r"(\d{4})[-/_ ]?(\d\d?)", cell)):
        cell = f"{numbered[1]} week {numbered[2]}"
    when, rest = split_time(cell)
    return None if rest else when


def times_in_titles(titles: list[str]) -> list[When]:
    """The years, or the one month, that titles say a table covers. Several months give a `When` for each."""
    texts = [STAMP.split(words(title))[0] for title in titles]
    whole = " ".join(texts)
    years = [common_year(int(year)) for year in re.findall(r"(?<!\d)(?<!รง )(?:19|20|24|25)\d\d(?!\d)", whole)]
    both_eras = [int(ce) for be, ce in re.findall(r"(\d{4}) (\d{4})", whole) if int(be) - int(ce) == BUDDHIST_OFFSET]
    fiscal = re.findall(r"(?:fiscal year|fy|งบประมาณ|ปีงบ)(?: ?พ ศ)? ?(\d{4}|\d\d)(?!\d)", whole)
    if fiscal:
        years = [common_year(int(year)) for year in fiscal]
    months = [number for number, pattern in enumerate(_MONTHS, 1) if pattern.search(whole)]
    for first, second in re.findall(r"(?<!\d)(\d\d?) (\d\d?) \d{4}", whole):
        months.append(int(second if int(second) <= 12 else first))
    is_fiscal = bool(FISCAL.search(whole))
    if set(months) == ({9, 10} if is_fiscal else {1, 12}):
        months = []
    return [
        When(year, month, fiscal=is_fiscal)
        for year in dict.fromkeys(filter(None, years if fiscal else both_eras or years))
        for month in dict.fromkeys(months or [0])
    ]
