"""Checks each paper's numbers and claims, redraws its figures, and runs a Sobol study of its model.

python -m experiments.papers [PAPER ...] [--out DIR] [--update-docs]
"""

import argparse
from pathlib import Path

import jaxmal
from experiments.papers.drawing import panels
from experiments.papers.tables import PAPERS, script, table, village_seal, write_block


def reproduce(paper: str, out: Path, update_docs: bool) -> None:
    module, folder = script(paper), out / paper
    folder.mkdir(parents=True, exist_ok=True)
    findings = table(module.findings())
    print(f"\n## {module.TITLE}\n\n{findings}", flush=True)
    (folder / "findings.md").write_text(f"# {module.TITLE}\n\n{findings}\n", encoding="utf-8")
    if update_docs:
        write_block(paper, f"{findings}\n\n{village_seal(findings)}" if paper == "village" else findings)
    for stem, figure in module.figures():
        figure.savefig(folder / f"{stem}.png", dpi=100)
    if hasattr(module, "study"):
        study = module.study()
        jaxmal.save(study, folder / "sobol.nc")
        jaxmal.write_report(study, folder / "sobol.html")
        outputs = study["output"].values.tolist()
        figure, axes = panels(f"Sobol indices of {paper.replace('_', '-')}", len(outputs), width=6)
        for output, ax in zip(outputs, axes, strict=True):
            jaxmal.plot.indices(study, output, ax=ax)
        figure.savefig(folder / "sobol.png", dpi=100)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m experiments.papers", description=__doc__.splitlines()[0])
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)}; all by default")
    parser.add_argument("--out", type=Path, default=Path("results/papers"), help="default: results/papers")
    parser.add_argument("--update-docs", action="store_true", help="rewrite these papers' tables in docs/papers.md")
    options = parser.parse_args(arguments)
    chosen = [paper.replace("-", "_") for paper in options.papers] or PAPERS
    if unknown := [paper for paper in chosen if paper not in PAPERS]:
        parser.error(f"there is no paper {unknown[0]!r}; choose from {', '.join(PAPERS)}")
    for paper in chosen:
        reproduce(paper, options.out, options.update_docs)
    print(f"\nFigures and Sobol studies are in {options.out}.")


if __name__ == "__main__":
    main()
