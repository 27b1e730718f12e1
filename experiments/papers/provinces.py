"""Incidence by province. The report's lists and maps are in `experiments/province_classes.py`."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments import province_classes
from experiments.papers.findings import Finding, claim

TITLE = "Incidence by province: Pongsumpun's research report"
CASES_2010, VIVAX, FALCIPARUM = 25_639, 13_425, 11_852


def findings() -> Iterator[Finding]:
    rest = CASES_2010 - VIVAX - FALCIPARUM
    paper = f"{CASES_2010:,}, with {VIVAX:,} vivax and {FALCIPARUM:,} falciparum"
    yield claim("Cases in fiscal 2010 add up", paper, f"leaves {rest} of other kinds", rest >= 0)
    on_map, differing = province_classes.listed(2010), province_classes.disagreements()
    for name, rate in province_classes.TOP_TEN.items():
        by_rate = differing[name][1] if name in differing else on_map[name]
        yield claim(f"Class of {name} in 2010, at {rate:.2f} per 100,000", on_map[name], by_rate, name not in differing)


def figures() -> Iterator[tuple[str, Figure]]:
    yield "classes_2003_2012", province_classes.class_maps(None)
    yield "top_ten_2010", province_classes.top_ten(None)
