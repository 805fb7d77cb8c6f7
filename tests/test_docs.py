"""The manual's Python runs, its links lead somewhere, and its reference pages are current."""

import re
import subprocess
import sys
import textwrap
from dataclasses import fields
from pathlib import Path
from typing import get_args

import pytest

from tests.clients.test_client_methods import public_methods
from tests.generators import messages_page
from tidebook.clients import AsyncClient, FundingRate, Order, Position, Ticker, Trade
from tidebook.clients.library.operations.terms import OrderOptions
from tidebook.messages import catalog

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
# Their blocks are parts of longer files.
RUN_ELSEWHERE = ("tutorial.md", "CONTRIBUTING.md")
BLOCK = re.compile(r"^( *)```(?:python|py)\b[^\n]*\n(.*?)^\1```", re.DOTALL | re.MULTILINE)


def examples():
    for page in PAGES:
        if page.name not in RUN_ELSEWHERE:
            for number, match in enumerate(BLOCK.finditer(page.read_text("utf-8")), 1):
                yield pytest.param(textwrap.dedent(match[2]), id=f"{page.name}-{number}")


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.+)$", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_links_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


@pytest.mark.parametrize("code", list(examples()))
def test_an_example_runs(code, tmp_path):
    """Each on its own, in an empty folder: by pytest if it defines a test, or else as a script."""
    (tmp_path / "example.py").write_text(code, "utf-8")
    is_test = re.search(r"^(async )?def test_", code, re.MULTILINE)
    runner = ["-m", "pytest", "-p", "no:hypothesispytest"]
    runner += ["-o", "asyncio_default_fixture_loop_scope=function"]
    command = [sys.executable, *(runner if is_test else []), "example.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout


def test_the_manual_names_every_method_and_order_option():
    named = set(
        re.findall(r"[`.](\w+)[(`]", (ROOT / "docs/reference/client.md").read_text("utf-8"))
    )
    assert (public_methods(AsyncClient) | set(OrderOptions.__annotations__)) - named == set()


@pytest.mark.parametrize("model", [Order, Trade, Position, FundingRate, Ticker])
def test_the_manual_lists_a_results_fields(model):
    names = ", ".join(f"`{field.name}`" for field in fields(model))
    assert f"| `{model.__name__}` | {names} |" in (ROOT / "docs/reference/client.md").read_text(
        "utf-8"
    )


def test_the_page_of_messages_is_current():
    page = messages_page.PAGE.read_text("utf-8")
    assert page == messages_page.Page().render(), "Run `make generate`."
    records = get_args(catalog.Command | catalog.Query | catalog.Reply | catalog.Event)
    headings = re.findall(r"^#+ (\w+)$", page, re.MULTILINE)
    assert {record.__name__ for record in records} <= set(headings)
    assert set(re.findall(r"\]\(#(\w+)\)", page)) <= {heading.lower() for heading in headings}
