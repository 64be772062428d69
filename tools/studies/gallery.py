"""Runs the cases of docs/gallery.md, the README and docs/mixtures.md, and draws their pictures.

source tools/environment && python -m tools.studies.gallery [NAME...]
"""

import re
import sys
import tomllib
from pathlib import Path

import parch
from parch.postprocess.plots.fields import Picture, fields_figure
from parch.postprocess.plots.look import Look, Unit
from parch.postprocess.plots.style import styled
from tools.launch import solved

DOCS = Path(__file__).parents[2] / "docs"
BUILT_IN = {
    "fe-cr": {"output.snapshots": ["day/2", "2*day", "7*day"]},
    "pfhub-2a": {"output.snapshots": [20, 200, 1000]},
}
LOOKS = {"fe-cr": Look(units={"length": Unit("nm", 1e-9), "time": Unit("d", 86400)})}


def cases():
    """By the names of their pictures."""
    found = {}
    sections = (DOCS / "gallery.md").read_text().split("\n## ")[1:]
    elsewhere = [(DOCS / page).read_text() for page in ("../README.md", "mixtures.md")]
    for section in sections + elsewhere:
        name = re.search(r"figures/gallery-(.*)\.png", section)[1]
        text = re.search(r"```toml\n(.*?)```", section, re.S)
        found[name] = parch.load_case(tomllib.loads(text[1]) if text else name, BUILT_IN.get(name))
    return found


def draw(name, case):
    with solved(case) as run, styled(LOOKS.get(name)):
        figure = fields_figure([Picture.of(field) for field in run.snapshots])
        figure.savefig(DOCS / f"figures/gallery-{name}.png", dpi=90)
        print(f"{name}: {run.summary['evaluations']} evaluations", flush=True)


if __name__ == "__main__":
    for name, case in cases().items():
        if name in sys.argv[1:] or len(sys.argv) == 1:
            draw(name, case)
