import json

import numpy as np
import pytest
from studies import FIXTURES, MODEL

import octlayers
from octlayers import InputError
from octlayers.cli import main
from octlayers.core.placement import unknown

RASTER = FIXTURES / "batch_v1" / "out" / "results" / "fovea.npz.npz"


@pytest.mark.parametrize(
    "spacing",
    [(0.123, 0.00387, 0.0113), (0.12, None, None), (None, None, 1e-9), (None, 3870, None)],
)
def test_a_spacing_in_another_unit_is_refused(spacing, capsys):
    result = octlayers.load_segmentation(RASTER)
    with pytest.raises(InputError, match="impossible"):
        octlayers.measure(result, spacing_um=spacing)
    stated = tuple(new or old for new, old in zip(spacing, result.spacing_um, strict=True))
    with pytest.raises(InputError, match="impossible"):
        octlayers.measure(result.replace(spacing_um=stated))
    assert main(["measure", str(RASTER), "--spacing", *(str(s or "nan") for s in spacing)]) == 2
    assert "impossible" in capsys.readouterr().err


EDITS = {
    "boundaries": [lambda a: a[:, :2], lambda a: a[0], lambda a: a[:, ::-1], lambda a: a * 1e9,
                   lambda a: a.astype(str)],
    "std": [lambda a: -a, lambda a: a[..., 1:], lambda a: a * np.inf],
    "confidence": [lambda a: a + 7],
    "names": [lambda a: a[:2], lambda a: a[[0, 0, 1]]],
    "nodes": [lambda a: a[::-1], lambda a: a[:1], lambda a: a * np.nan],
    "corrections": [lambda a: np.array([[0, 9, 0, 0.0]]), lambda a: np.full((1, 4), np.nan)],
    "quantiles": [lambda a: a[..., 1:]],
    "positions_um": [lambda a: np.zeros(7)],
    "rows": [lambda a: 10**12, lambda a: "many"],
    "fovea": [lambda a: [1], lambda a: ["a", "b"]],
    "first_bscan": [lambda a: "top"],
    "geometry": [lambda a: {"columns": 3}, lambda a: unknown(2, 9, "raster").as_dict()],
    "error_model": [lambda a: {"shared": [0, 0]}, lambda a: a | {"lengths_um": [0, 0]}],
    "settings": [lambda a: [], lambda a: a | {"spacing_um": [0]}],
}  # fmt: skip


@pytest.mark.parametrize(("name", "edit"), [(n, e) for n, edits in EDITS.items() for e in edits])
def test_an_edited_result_is_refused(name, edit, tmp_path):
    with np.load(RASTER) as saved:
        arrays = dict(saved)
    header = json.loads(str(arrays["header"]))
    parts = header if name in (*header, "geometry") else arrays
    parts[name] = edit(parts.get(name))
    np.savez(tmp_path / "edited.npz", **arrays | {"header": json.dumps(header)})
    with pytest.raises(InputError, match=r"edited\.npz"):
        octlayers.load_segmentation(tmp_path / "edited.npz")
    changed = octlayers.load_segmentation(RASTER).replace(**{name: parts[name]})
    scan = octlayers.read(FIXTURES / "batch_v1" / "scans" / "fovea.npz")
    for use in (
        lambda: octlayers.measure(changed),
        lambda: octlayers.export(changed, tmp_path / "a.tif"),
        lambda: octlayers.correct(scan, changed, [(0, 0, 5, 5)]),
        lambda: changed.save(tmp_path / "a.npz"),
    ):
        with pytest.raises(InputError):
            use()


def test_a_vertical_raster_is_saved_and_measured_as_one(tmp_path):
    scan = octlayers.read(FIXTURES / "batch_v1" / "scans" / "fovea.npz", first_bscan="left")
    octlayers.segment(scan.replace(notes=["As read."]), MODEL).save(tmp_path / "a.npz")
    result = octlayers.load_segmentation(tmp_path / "a.npz")
    assert result.first_bscan == "left" and "As read." in result.notes
    assert "first A-scan was taken to be the inferior" in octlayers.measure(result).notes[-1]
    with pytest.raises(InputError, match="vertical, tilted or out of order"):
        octlayers.segment(scan, prior="joint")


def test_positions_in_another_unit_are_refused():
    result = octlayers.load_segmentation(RASTER).replace(positions_um=np.array([0.0, 0.12, 0.24]))
    with pytest.raises(InputError, match="impossible"):
        octlayers.measure(result)
    assert octlayers.measure(result, spacing_um=(2000, None, None)).kind == "etdrs"
