"""Write a run's energy in the form that PFHub takes: time,free_energy."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: RUN/free_energy_1a.csv")


def execute(options: argparse.Namespace) -> None:
    from parch.io.files import write_text
    from parch.io.reader import Run

    history, out = Run(options.run).history, options.out or options.run / "free_energy_1a.csv"
    rows = zip(history["time"].tolist(), history["energy"].tolist(), strict=True)
    write_text(out, "time,free_energy\n" + "".join(f"{time},{energy}\n" for time, energy in rows))
    print(f"The energy is in {out}")
