"""The English and Thai words of surveillance tables. Each pattern is for text that has been through `words`."""

import re

from jaxmal.surveillance.text import any_of, cached, words

AREA = any_of(
    "provinces?|prov|changwat|areas?|districts?|amphoe|regions?|zones?|states?|country|county|location|site|village"
    "|township|city|place|municipality|department|spatial|iso|adm|admin",
    "^name$|จังหวัด|พื้นที่|อำเภอ|ตำบล|เขต|ภาค|ประเทศ",
)
DISTRICT = any_of("districts?|amphoe|village|township|site", "อำเภอ|ตำบล")
YEAR = any_of("years?|yr|fy|be|ce", "ปี|พ ศ|ค ศ")
MONTH = any_of("months?|mon|mo|yearmonth|yyyymm", "เดือน")
WEEK = any_of("weeks?|wk|epiweek|isoweek", "สัปดาห์")
DAY = any_of("day", "^วัน$")
DATE = any_of("dates?|period|time|start|begin|end|ending", "วันที่|วันเริ่ม|วันสิ้นสุด|ช่วงเวลา|งวด")
FIRST_DAY = any_of("start|starting|begin|beginning|commencing|from|first", "เริ่ม|ตั้งแต่")
LAST_DAY = any_of("end|ending|ended|to|last", "สิ้นสุด|สุดท้าย|ถึง")
FISCAL = any_of("fiscal|fy|budget|financial", "งบประมาณ|ปีงบ")
# Dates that tell when a file was made, and not what it covers.
STAMP = any_of(
    "printed|updated?|modified|exported|generated|created|downloaded|retrieved|accessed|published|as of|source",
    "ณ วันที่|พิมพ์|ปรับปรุง|ที่มา|ออกรายงาน",
)

CASES = any_of(
    "cases?|counts?|patients?|malaria|n|number|num|values?|numeric|agg|alias|reported|obs|observed|of",
    "จำนวน|ผู้ป่วย|ป่วย|มาลาเรีย|ข้อมูล|(?<![ก-๙])(?:ราย|คน)(?![ก-๙])",
)
# These may be the cases too, so a file that has both must say which it means.
CASE_LIKE = any_of("confirmed|suspected|probable|positives?|infections?|incidence", "ยืนยัน|สงสัย|พบเชื้อ|ติดเชื้อ")
DEATHS = any_of("deaths?|died|dead|fatal|fatalities|mortality", "ตาย|เสียชีวิต")
POPULATION = any_of("population|pop|inhabitants", "ประชากร")
RATE = any_of("rates?|percent|percentage|pct|ratio|api|cfr|per ?(?:1[0 ]*k?|cent)", "อัตรา|ร้อยละ|ต่อแสน|ต่อพัน|ต่อประชากร")
RUNNING = any_of("cumulative|cum|ytd|median|mean|average", "สะสม|มัธยฐาน|เฉลี่ย")
OTHER_QUANTITY = any_of(
    "rain|rainfall|precipitation|temp|temperature|humidity|tested|tests|examined|lat|latitude|lon|longitude|km",
    "ฝน|อุณหภูมิ|ความชื้น|ตรวจ(?!พบ)",
)
SERIAL = re.compile(r"(?:.* )?(?:id|code)|no|index|row|rank|unnamed \d+|ลำดับ(?:ที่)?|ที่|อันดับ|รหัส.*")

TOTAL = any_of("grand|totals?|all|sum|overall|both", "ผลรวม|ยอดรวม|รวม|ทั้งหมด|ทั้งสิ้น|ทั้งปี|ทั้งประเทศ|ทุกชนิด")
ZONE = re.compile(
    r"(?:health )?(?:zone|region|odpc) ?\d+.*|(?:เขต(?:สุขภาพ|ตรวจราชการ)?|สคร) ?(?:ที่)? ?\d+.*|sub ?total.*"
)
REGION = re.compile(
    r"(?:.* )?(?:region|zone)(?: .*)?|(?:(?:north|south|east|west)(?:ern)? ?|central)+|isan|ภาค.+|.*ปริมณฑล"
)

# Columns and labels that divide the cases into parts, which add up.
DIVISION = any_of("sex|gender|age|nationality|citizenship|occupation", "เพศ|อายุ|สัญชาติ|อาชีพ")
PART = any_of(
    "thais?|non ?thais?|foreign|foreigners?|migrants?|m ?[12]|myanmar|burmese|laos?|cambodian?|malaysian?|karen"
    "|others?|males?|females?|men|women|imported|indigenous|local",
    "ไทย|ต่างชาติ|ต่างด้าว|พม่า|เมียนมา|ลาว|กัมพูชา|มาเลเซีย|กะเหรี่ยง|อื่น|ชาย|หญิง",
)
# Columns whose values are different series, which do not.
SERIES = any_of("disease|indicator|variable|measure|metric|source", "โรค|ตัวชี้วัด")

SPECIES_HEADER = any_of("species|parasite", "ชนิดเชื้อ")
SPECIES = {
    "falciparum": any_of("p ?f|(?:p |plasmodium )?falciparum", "ฟัลซิปารัม|ฟัลซิพารัม"),
    "vivax": any_of("p ?v|(?:p |plasmodium )?vivax", "ไวแวกซ์|ไวแว็กซ์"),
    "malariae": any_of("p ?m|(?:p |plasmodium )?malariae", "มาลาริอี"),
    "ovale": any_of("p ?o|(?:p |plasmodium )?ovale", "โอวาเล่?"),
    "knowlesi": any_of("p ?k|(?:p |plasmodium )?knowlesi", "โนวไซ|โนเลซี"),
    "mixed": any_of("mix|mixed", "ผสม"),
    "unknown": any_of("unknown?|unspecified|unk", "ไม่ทราบ(?:ชนิด)?|ไม่ระบุ(?:ชนิด)?"),
}


@cached
def species_of(label: str) -> str:
    named = [name for name, pattern in SPECIES.items() if pattern.search(words(label))]
    return "mixed" if len(named) > 1 else "".join(named)


@cached
def is_total(label: str) -> bool:
    return bool(TOTAL.search(words(label)))


@cached
def quantity_of(label: str) -> str:
    """What a label says that its numbers are, where that is not cases."""
    text = words(label)
    if "%" in label.replace("%all%", "") or RATE.search(text):
        return "rates"
    kinds = {"deaths": DEATHS, "population": POPULATION, "summaries": RUNNING, "other measurements": OTHER_QUANTITY}
    return next((kind for kind, pattern in kinds.items() if pattern.search(text)), "")


def subject_of(title: str) -> str:
    """What a title says that its table holds: "cases", "deaths", "population" or nothing."""
    text = words(title)
    subjects = {"cases": re.compile("case|ป่วย"), "deaths": DEATHS, "population": POPULATION}
    return next((subject for subject, pattern in subjects.items() if pattern.search(text)), "")


@cached
def key_role(label: str) -> str:
    """Whether a header is that of a column of areas or of times, and of which kind."""
    text = words(label)
    if quantity_of(label) or re.search(r"case|patient|count(?![ry])|ป่วย|จำนวน", text) or is_total(label):
        return ""
    roles = {"area": AREA, "week": WEEK, "month": MONTH, "year": YEAR, "date": DATE, "day": DAY}
    return "" if DIVISION.search(text) else next((role for role, pattern in roles.items() if pattern.search(text)), "")
