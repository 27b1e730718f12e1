"""Redraws the 2003-2012 maps of incidence classes, and the 2010 top ten, of Pongsumpun's research report on
malaria in Thailand.

    python -m experiments.province_classes OUT [--boundaries FILE.geojson]

The classes and rates below are the report's. It counts every province that it does not list as controllable.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import jaxmal

LISTED = {
    2003: {
        "extreme": "Mae Hong Son, Tak",
        "moderate": "Chanthaburi, Ranong, Trang, Yala",
        "spreading": "Kanchanaburi, Prachuap Khiri Khan, Sa Kaeo, Trat, Surat Thani, Chumphon, Krabi, Phang Nga, Satun",
    },
    2004: {
        "extreme": "Mae Hong Son, Ranong",
        "moderate": "Tak, Kanchanaburi, Prachuap Khiri Khan, Trat, Chumphon, Phang Nga, Yala",
        "spreading": "Ratchaburi, Phetchaburi, Chanthaburi, Surat Thani, Krabi",
    },
    2005: {
        "extreme": "Mae Hong Son, Tak, Ranong, Yala",
        "spreading": "Kanchanaburi, Prachuap Khiri Khan, Trat, Chumphon, Phang Nga, Narathiwat",
    },
    2006: {
        "extreme": "Mae Hong Son, Tak, Ranong, Yala",
        "spreading": "Kanchanaburi, Chanthaburi, Trat, Chumphon, Narathiwat",
    },
    2007: {
        "extreme": "Mae Hong Son, Ranong, Yala",
        "moderate": "Tak, Kanchanaburi, Prachuap Khiri Khan, Chumphon, Pattani, Songkhla",
        "spreading": "Chanthaburi, Trat, Phang Nga, Narathiwat",
    },
    2008: {
        "extreme": "Mae Hong Son, Tak, Ranong, Yala",
        "moderate": "Kanchanaburi, Chumphon, Phang Nga, Narathiwat",
        "spreading": "Ratchaburi, Prachuap Khiri Khan, Chanthaburi, Trat",
    },
    2009: {
        "extreme": "Mae Hong Son, Tak, Ranong",
        "moderate": "Phang Nga, Yala",
        "spreading": "Ratchaburi, Kanchanaburi, Prachuap Khiri Khan, Chanthaburi, Trat, Chumphon",
    },
    2010: {
        "extreme": "Mae Hong Son, Tak, Ranong, Phang Nga",
        "moderate": "Kanchanaburi, Chumphon, Yala",
        "spreading": "Prachuap Khiri Khan, Chanthaburi, Trat, Surat Thani, Narathiwat",
    },
    2011: {
        "extreme": "Mae Hong Son, Tak, Ranong",
        "spreading": "Kanchanaburi, Chanthaburi, Trat, Chumphon, Phang Nga, Yala",
    },
    2012: {
        "extreme": "Tak, Ranong",
        "moderate": "Mae Hong Son, Yala",
        "spreading": "Ratchaburi, Kanchanaburi, Prachuap Khiri Khan, Chanthaburi, Trat, Chumphon, Phang Nga",
    },
}
# For these years the report repeats its 2003 list, so four moderate provinces are unknown and drawn as controllable.
MODERATE_UNKNOWN = (2005, 2006)
# Cases per 100,000 in fiscal 2010.
TOP_TEN = {
    "Tak": 1574.87,
    "Mae Hong Son": 649.49,
    "Ranong": 506.12,
    "Phang Nga": 338.52,
    "Yala": 328.92,
    "Chumphon": 207.31,
    "Kanchanaburi": 184.43,
    "Trat": 171.10,
    "Chanthaburi": 166.59,
    "Prachuap Khiri Khan": 91.00,
}


def listed(year: int) -> dict[str, str]:
    return {name: kind for kind, names in LISTED[year].items() for name in names.split(", ")}


def class_maps(boundaries: Path | None) -> Figure:
    figure = Figure(figsize=(15, 9), layout="constrained")
    for year, ax in zip(LISTED, figure.subplots(2, 5).flat, strict=True):
        jaxmal.plot.province_map(listed(year), unlisted="controllable", boundaries=boundaries, labels="none", ax=ax)
        ax.set_title(f"{year}" + " (4 moderate unknown)" * (year in MODERATE_UNKNOWN), loc="left")
        key = ax.get_legend()
        key.remove()
    names = [text.get_text() for text in key.get_texts()]
    figure.legend(key.legend_handles, names, title="Cases per 100,000 a year", loc="outside lower center", ncols=4)
    return figure


def top_ten(boundaries: Path | None) -> Figure:
    figure = Figure(figsize=(13, 8), layout="constrained")
    on_map, bars = figure.subplots(1, 2, width_ratios=(4, 3))
    jaxmal.plot.province_map(TOP_TEN, "incidence", year=2010, boundaries=boundaries, labels="english", ax=on_map)
    bars.bar_label(bars.barh(list(TOP_TEN), list(TOP_TEN.values()), color="#0072B2"), fmt="%.2f", padding=3)
    bars.set(xlabel="Cases per 100,000, fiscal 2010", xlim=(0, 1800), ylim=(9.6, -0.6))
    bars.spines[["top", "right"]].set_visible(False)
    return figure


def disagreements() -> dict[str, tuple[str, str]]:
    """Provinces whose class on the report's 2010 map is not that of the report's own rate: (on the map, by rate)."""
    by_rate = {
        name: "extreme" if rate > 492 else "moderate" if rate >= 213 else "spreading" if rate >= 72 else "controllable"
        for name, rate in TOP_TEN.items()
    }
    return {name: (listed(2010)[name], kind) for name, kind in by_rate.items() if listed(2010)[name] != kind}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path, help="the folder for the figures")
    parser.add_argument("--boundaries", type=Path, help="a GeoJSON file, to draw outlines and not tiles")
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    class_maps(options.boundaries).savefig(options.out / "classes_2003_2012.png", dpi=120)
    top_ten(options.boundaries).savefig(options.out / "top_ten_2010.png", dpi=120)
    for name, (on_map, by_rate) in disagreements().items():
        print(f"{name} is {on_map} on the report's 2010 map, but its rate of {TOP_TEN[name]} is {by_rate}.")


if __name__ == "__main__":
    main()
