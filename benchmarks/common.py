"""What the benchmarks share."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

AXIAL_UM = 3.87
TEST_EYES = {
    "Miami": ("miami/subject03.npz", "miami/subject09.npz"),
    "Duke": ("duke/subject06.npz", "duke/subject07.npz"),
}
EDGES = {"Miami": "iz", "Duke": "rpe"}  # on which their graders drew OS-RPE
DUKE_VOLUME = "duke/subject06.npz"


def data_folder(description: str | None) -> Path:
    """The folder of real scans, from the command line or ``OCTLAYERS_DATA``."""
    return arguments(description).data


def arguments(description: str | None, **options: str) -> argparse.Namespace:
    """The command line: that folder as ``data``, and further ``options`` with their help."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "data", nargs="?", default=os.environ.get("OCTLAYERS_DATA"), help="see docs/models.md"
    )
    for name, text in options.items():
        parser.add_argument(f"--{name}", help=text)
    given = parser.parse_args()
    if not given.data or not Path(given.data, DUKE_VOLUME).exists():
        parser.error("name the folder of real scans")
    given.data = Path(given.data).resolve()
    return given


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("|", " | ".join(cells), "|", flush=True)
