"""The manual says what the code does."""

import ast
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import parch
from parch.case.keys import KEYS
from parch.diagnostics.quantities import CURVES, SCALARS
from parch.expressions.keys import REQUIRED
from tests.helpers import CHECKOUT, ENVIRONMENT, finish, start

MANUAL = [CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md")]
PAGES = {path.name: path for path in [*MANUAL, *CHECKOUT.glob("docs/internals/*.md")]}
WITH_PARCH = ENVIRONMENT | {"PATH": f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"}


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.M | re.S)


def pages_with(language):
    return [page for page in sorted(PAGES) if examples(page, language)]


def test_every_key_is_documented_with_its_default_and_its_choices():
    pattern = r"^\| `(\w+\.\w+)` \|([^|]*)\|[^|]*\|([^|]*)\|"
    rows = re.findall(pattern, PAGES["case-file.md"].read_text(), re.M)
    assert [name for name, _, _ in rows] == list(KEYS)
    for name, default, choices in rows:
        key = KEYS[name]
        assert choices.strip() == ", ".join(key.only_for)
        if key.default is not None:
            written = REQUIRED if key.default == REQUIRED else f"`{json.dumps(key.default)}`"
            assert default.strip() == written


def test_every_statistic_and_public_name_is_documented():
    assert all(f"`{name}`" in PAGES["analysis.md"].read_text() for name in (*SCALARS, *CURVES))
    assert all(f"`{name}" in PAGES["python.md"].read_text() for name in parch.__all__)


def test_each_warning_can_be_looked_up_by_its_text():
    def texts(tree):
        return [n.value for n in ast.walk(tree) if isinstance(getattr(n, "value", None), str)]

    table = PAGES["troubleshooting.md"].read_text().partition("## By message")[2]
    listed = re.findall("`(.*?)`", " ".join(re.findall(r"^\| (.*?) \|", table, re.M)))
    trees = [ast.parse(path.read_text()) for path in CHECKOUT.glob("parch/**/*.py")]
    written = "\n".join(text for tree in trees for text in texts(tree))
    assert [text for text in listed if text not in written] == []
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)]
    warnings = [call for call in calls if ast.unparse(call.func) in ("warn", "self._once")]
    messages = {"\n".join(texts(call)) for call in warnings} - {""}
    assert len(messages) > 40
    assert [message for message in messages if not any(text in message for text in listed)] == []


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / (file or page)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples(page):
    exec("\n".join(examples(page, "python")), {})


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(set(pages_with("toml")) - {"gallery.md", "mixtures.md"}))
def test_case_examples_run_in_a_corner_of_their_box(page):
    """The gallery has a test of its own."""
    picture = np.random.default_rng(0).integers(0, 256, (16, 16), np.uint8)
    Image.fromarray(picture).save("micrograph.png")
    for text in examples(page, "toml"):
        Path("example.toml").write_text(text)
        grid = (case := parch.load_case("example.toml")).grid
        corner = {"grid.shape": [16] * grid.ndim, "grid.length": [16 * h for h in grid.spacing]}
        if case["initial.kind"] != "expression":  # a corner would miss the shape
            case = parch.load_case("example.toml", corner)
        parch.solve(case, "run", overwrite=True)
        history = parch.open_run("run").history
        assert history["time"][-1] == case["time.end"]
        assert history["energy"][-1] < history["energy"][0]


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("sh"))
def test_shell_examples(page):
    script = "\n".join(examples(page, "sh"))
    status, _, err = finish(start(["bash", "-ec", script], env=WITH_PARCH))
    assert status == 0, err


@pytest.mark.alone
def test_the_readmes_case_and_its_two_commands():
    Path("droplets.toml").write_text(examples("README.md", "toml")[0])
    script = examples("README.md", "bash")[0]
    status, _, err = finish(start(["bash", "-ec", script], env=WITH_PARCH))
    assert status == 0, err
    assert "one of droplets" in Path("runs/droplets/report/report.html").read_text()


@pytest.mark.alone
def test_the_readmes_installing_command_ends_with_its_report():
    command = examples("README.md", "bash")[1].split()[0]
    status, out, err = finish(start([CHECKOUT / command]))
    assert status == 0, err
    assert "in 1 slab" not in out
    assert Path(out.split()[-1]).read_text().startswith("<!doctype html>")


def test_the_recipe_for_a_double_well_gives_its_tension_width_and_diffusivity():
    Path("recipe.toml").write_text(examples("parameters.md", "toml")[0])
    equation = parch.load_case("recipe.toml").equation
    phases = equation.phases(0.5)
    diffusivity = equation.mobility.value * equation.energy.curvature(phases.upper)
    found = phases.tension / 0.05, phases.width / 2e-9, diffusivity / 1e-18
    assert found == pytest.approx((1, 1, 1), rel=1e-6)


@pytest.mark.slow
def test_the_manuals_drop_spreads_to_its_contact_angle():
    (text,) = [text for text in examples("materials.md", "toml") if "contact_angle" in text]
    Path("drop.toml").write_text(text)
    parch.solve(parch.load_case("drop.toml"), "run", quiet=True)
    drop = parch.open_run("run").snapshots[-1]
    x, y = np.meshgrid(drop.coordinates["x"], drop.coordinates["y"])
    edge = np.abs(drop[...]) < 0.3
    x, y = x[edge], y[edge]
    (a, b, c), *_ = np.linalg.lstsq(np.c_[2 * x, 2 * y, np.ones_like(x)], x**2 + y**2, rcond=None)
    assert np.degrees(np.arccos(-b / np.sqrt(a**2 + b**2 + c))) == pytest.approx(60, abs=2)


@pytest.mark.slow
def test_the_manuals_ramp_separates_by_its_own_fluctuations():
    Path("solution.toml").write_text(examples("materials.md", "toml")[0])
    ramp = re.search(r'cooling ramp.*`T = "(.*)"`', PAGES["materials.md"].read_text())[1]
    changes = {"constants.T": ramp, "grid.shape": [64, 64], "model.epsilon": 60, "time.end": 200}
    summary = parch.solve(parch.load_case("solution.toml", changes), "run", quiet=True)
    assert not any("round-off" in message for message in summary["warnings"])
    assert parch.open_run("run").statistics["separation"][-1] > 0.3
