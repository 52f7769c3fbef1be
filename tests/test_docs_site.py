import importlib
import os
import pkgutil
import re
import subprocess
import sys

import pytest
from filelock import FileLock

import mec_gym


def test_the_citation_names_the_present_version(root):
    assert f"\nversion: {mec_gym.__version__}\n" in (root / "CITATION.cff").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def site(root, tmp_path_factory):
    """The site, built by the first test worker that needs it."""
    pytest.importorskip("mkdocstrings")
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "site"
    with FileLock(folder.with_suffix(".lock")):
        if not folder.with_suffix(".built").exists():
            subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-d", folder], cwd=root, check=True)
            folder.with_suffix(".built").touch()
    return folder


@pytest.fixture
def page(browser):
    """A window of 1280 px. The test fails if it asks for anything but a file, or if a script raises."""
    context = browser.new_context(viewport={"width": 1280, "height": 800}, offline=True)
    context.set_default_timeout(60_000)
    page, requests, errors = context.new_page(), [], []
    context.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    context.close()
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == errors == []


def test_the_search_and_the_menu_work_from_disk(site, page):
    page.goto((site / "index.html").as_uri())
    box = page.get_by_role("textbox", name="Search")
    assert box.is_visible()
    assert 0 <= box.bounding_box()["y"] < 100
    box.click()
    for term in ("--bound", "best-response:V=auto", "gk"):
        box.fill("")
        page.locator(".md-search-result__link").first.wait_for(state="detached")
        box.press_sequentially(term)
        page.locator(".md-search-result__link", has_text=term).first.wait_for()
    page.keyboard.press("Escape")
    page.locator(".md-sidebar").get_by_role("link", name="Compare agents").click()
    assert page.locator("h1").inner_text().startswith("Compare agents")


CUT_OFF = """() => {
  const edge = document.querySelector("article").getBoundingClientRect().right;
  const parts = [...document.querySelectorAll("article :is(table, .md-typeset__scrollwrap, .equation, math)")];
  const isCut = (part) => part.getBoundingClientRect().right > edge + 20 || part.scrollWidth > part.clientWidth + 1;
  return parts.filter((part) => part.clientWidth && isCut(part)).map((part) => part.textContent.slice(0, 80));
}"""


def test_no_table_or_equation_is_cut_off(root, site, page):
    cut = {}
    for source in (root / "docs").rglob("*.md"):
        page.goto((site / source.relative_to(root / "docs").with_suffix(".html")).as_uri())
        cut[source.name] = cut.get(source.name, []) + page.evaluate(CUT_OFF)
    assert {name: parts for name, parts in cut.items() if parts} == {}


def test_the_generated_tables_are_complete(site):
    def listed(name):
        return set(re.findall(r"<(?:td|h3[^>]*)><code>([\w-]+)", (site / "reference" / name).read_text("utf-8")))

    assert set(mec_gym.Scenario.model_fields) <= listed("scenarios.html")
    assert {"compare", "--bound", "--secret-seed", "curves", "--evaluations", "turns"} <= listed("commands.html")
    assert {"beta", "fairness", "time_limit", "K"} <= listed("agents.html")


def test_every_equation_is_typeset_in_the_site(root, site):
    written = "".join(page.read_text(encoding="utf-8") for page in (root / "docs").rglob("*.md"))
    built = "".join(page.read_text(encoding="utf-8") for page in site.rglob("*.html"))
    typeset = re.findall(r"<math\b.*?</math>", built, re.DOTALL)
    assert len(typeset) == len(re.findall(r"^```math$|\$`[^`]+`\$", written, re.MULTILINE)) > 0
    assert [equation for equation in typeset if "\\" in equation] == []  # an unknown command is passed through


def test_the_api_reference_has_every_public_name(site):
    pages = "".join(page.read_text(encoding="utf-8") for page in (site / "reference").glob("*.html"))
    public = {module.name for module in pkgutil.iter_modules(mec_gym.__path__) if not module.name.startswith("_")}
    packages = ["mec_gym", *(f"mec_gym.{name}" for name in public | {"agents", "eval", "train"})]
    missing = [
        f"{package}.{name}"
        for package in packages
        for name in importlib.import_module(package).__all__
        if f'id="{package}.{name}"' not in pages
    ]
    assert sorted(missing) == ["mec_gym.FIRST_TRAINING_SEED", "mec_gym.__version__"]  # the page's text has these
