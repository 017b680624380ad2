"""The installed product, run from outside the checkout."""

import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.servers import Server
from validation.data import ROOT

pytestmark = pytest.mark.timeout(900)


def call(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """An environment without the development tools, so that an undeclared dependency shows."""
    folder = tmp_path_factory.mktemp("environment")
    call(sys.executable, "-m", "venv", folder, cwd=folder)
    return folder / "bin" / "python"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo(python, page, tmp_path, source):
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
        (target,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        target = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    call(python, "-m", "pip", "uninstall", "--yes", "kinelive", cwd=tmp_path)
    call(python, "-m", "pip", "install", "--constraint", ROOT / "constraints.txt", target, cwd=tmp_path)
    assert str(ROOT) not in call(python, "-c", "import dashboard; print(dashboard.__file__)", cwd=tmp_path)
    with Server(tmp_path, "demo", program=[python.with_name("kinelive")]) as server:
        page.goto(f"{server.url}/?sensor=sim-runner-lumbar")
        expect(page.locator("[data-field=intensity] .value b")).to_have_text("Vigorous")
        expect(page.locator("#figures")).to_have_css("display", "grid")
