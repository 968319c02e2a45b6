"""The test sets that have outlines, and the healthy pictures."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from common import AXIAL_UM, TEST_EYES

import octlayers
from octlayers import LabelledScan, Scan

ONLY_AXIAL = (None, AXIAL_UM, None)
CIRRUS_UM = (2000, 6000)  # the nominal depth and width of a picture


def at_cirrus_size(scan: Scan) -> Scan:
    return scan.replace(spacing_um=(None, *np.divide(CIRRUS_UM, scan.data.shape[1:])))


@cache
def duke_fluid(data: Path) -> list[LabelledScan]:
    """The labelled B-scans, with both graders' fluid."""
    paths = [data / name for name in TEST_EYES["Duke"]]
    eyes = [octlayers.read_labelled(one, fluid=data / "duke_fluid" / one.name) for one in paths]
    return [one.select(one.labelled) for one in eyes]


@cache
def lesions(data: Path) -> list[LabelledScan]:
    paths = sorted((data / "lesions" / "test").glob("*.jpg"))
    return [octlayers.read_labelled(path, spacing_um=ONLY_AXIAL) for path in paths]


def cirrus_paths(data: Path) -> list[Path]:
    return sorted((data / "cirrus" / "test").glob("*.jpg"))


@cache
def cirrus(data: Path) -> list[LabelledScan]:
    examples = map(octlayers.read_labelled, cirrus_paths(data))
    return [replace(one, scan=at_cirrus_size(one.scan)) for one in examples]


def healthy_cirrus(data: Path) -> list[Scan]:
    """Without a spacing."""
    return [octlayers.read(path) for path in sorted((data / "cirrus_healthy" / "test").iterdir())]


def kermany(data: Path) -> dict[str, Scan]:
    """By name, which starts with the diagnosis."""
    paths = sorted((data / "kermany" / "test").iterdir())
    return {path.stem: octlayers.read(path, ONLY_AXIAL) for path in paths}
