import shutil
import sys
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from mec_gym.eval._cli.main import main

OWN_FILE = Path(__file__).with_name("own_world.py")


@pytest.fixture(autouse=True)
def _in_a_researchers_folder(tmp_path, monkeypatch):
    shutil.copy(OWN_FILE, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def cli(capsys):
    """Run a command on a short `small` episode in this process. Return its status and all that it printed."""

    def run(command, *arguments):
        status = main([command, "--scenario", "small", "--set", "slots=30", *arguments])
        return status, "".join(capsys.readouterr())

    return run


@dataclass
class Visit:
    """An open page, with what it has complained of and what it has asked for besides itself."""

    page: object
    errors: list = field(default_factory=list)
    requests: list = field(default_factory=list)

    def texts(self, selector):
        return self.page.locator(selector).all_text_contents()


@pytest.fixture
def visit(browser):
    """Open a file in a browser that is offline."""
    context = browser.new_context(offline=True)
    context.set_default_timeout(120_000)

    def visit(path):
        seen, address = Visit(context.new_page()), Path(path).resolve().as_uri()

        def note(request):
            if request.url != address and not request.url.startswith("data:"):
                seen.requests.append(request.url)

        seen.page.on("request", note)
        seen.page.on("console", lambda message: message.type == "error" and seen.errors.append(message.text))
        seen.page.on("pageerror", lambda error: seen.errors.append(error.message))
        seen.page.goto(address)
        return seen

    yield visit
    context.close()
