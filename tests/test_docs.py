"""The manual's examples run, its links lead somewhere, and its lists are complete."""

import re
import shlex
from pathlib import Path

import pytest

import jaxmal
from experiments import models_page
from jaxmal.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|console|toml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.filterwarnings("ignore::jaxmal.JaxmalWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, text in blocks(page):
        if named := re.match(r"# file: (\S+)", text):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "console":
            for line in re.findall(r"^\$ jaxmal (.*)", text.replace("\\\n", ""), re.M):
                outcome = cli(*shlex.split(line, comments=True))
                assert outcome.status == 0, f"jaxmal {line}\n{outcome.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ \[?([^]\n]*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_models_page_is_current(cli):
    assert models_page.PAGE.read_text(encoding="utf-8") == models_page.page(cli("models", "--json").json["models"])


def test_the_api_page_lists_every_public_name_and_command():
    listed = set(re.findall(r"`(?:jaxmal[ .])?([\w.]+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
    for module in (jaxmal, jaxmal.plot, jaxmal.pure):
        assert all(getattr(module, name) for name in module.__all__)
        assert not set(module.__all__) - listed
    assert not set(COMMANDS) - listed
