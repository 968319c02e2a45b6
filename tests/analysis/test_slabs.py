import numpy as np
import pytest
import tifffile
from PIL import Image

import octlayers
from octlayers.cli import main
from octlayers.io.outputs.guard import loss


@pytest.fixture(scope="module")
def depths(result):
    """A volume whose value is its row."""
    return np.broadcast_to(np.arange(result.rows, dtype=np.float32)[:, None], result.scan_shape)


def test_a_slab_lies_between_its_boundaries_and_offsets(result, depths):
    top, bottom = result.boundaries[:, 0] + 2, result.boundaries[:, -1] - 5
    offsets = (2 * result.row_um, -5 * result.row_um)
    mean = octlayers.slab(result, depths, "ILM", "BM", offsets)
    np.testing.assert_allclose(mean, (top + bottom) / 2, atol=0.02)
    highest = octlayers.slab(result, depths, "ILM", "BM", offsets, "max")
    np.testing.assert_allclose(highest, bottom, atol=0.501)
    marked = np.where(depths % 2, np.finfo(np.float32).max, 7)
    assert np.nanmax(octlayers.slab(result, marked, "BM", "BM", (0, 30))) == pytest.approx(7)


def test_flattening_levels_the_boundary(result, depths):
    flat = octlayers.flatten(result, depths, "BM")
    level = round(float(np.nanmedian(result.boundaries[:, -1])))
    assert np.nanmax(np.abs(flat[:, level] - result.boundaries[:, -1])) <= 0.5


def test_bad_slabs_are_refused(result, depths):
    for cause, arguments in {
        "no boundary 'top'": (depths, "top", "BM"),
        "is empty": (depths, "BM", "ILM"),
        "scan's shape": (depths[:2], "ILM", "BM"),
        "two offsets": (depths, "ILM", "BM", (np.nan, 0)),
        "mean or the max": (depths, "ILM", "BM", (0, 0), "sum"),
    }.items():
        with pytest.raises(octlayers.InputError, match=cause):
            octlayers.slab(result, *arguments)
    with pytest.raises(octlayers.InputError, match="axial spacing"):
        octlayers.slab(result.with_spacing((np.nan,) * 3), depths, "ILM", "BM", (5, 0))


def test_export_writes_both_with_a_stamp(small, result, depths, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result.save("eye.npz", small.scan)
    np.save("flow.npy", depths)
    slab = "--slab ILM IPL-INL --offsets 0 -15 --statistic max --volume flow.npy"
    assert main(f"export eye.npz -o a.tif -o a.png {slab}".split()) == 0
    expected = octlayers.slab(result, depths, "ILM", "IPL-INL", (0, -15), "max")
    np.testing.assert_array_equal(tifffile.imread("a.tif"), expected)
    assert np.divide(*Image.open("a.png").size) == pytest.approx(1.25, abs=0.02)
    assert main(["export", "eye.npz", "-o", "flat.tif", "--flatten", "BM"]) == 0
    flat = octlayers.read("flat.tif")
    np.testing.assert_array_equal(flat.data, octlayers.flatten(result, small.scan, "BM"))
    assert flat.spacing_um == pytest.approx(small.scan.spacing_um, rel=1e-4)
    assert loss("a.tif") is loss("a.png") is None and "scan's pixels" in loss("flat.tif")
    for wrong in ("-o b.csv --flatten BM", "-o b.tif --volume flow.npy"):
        assert main(f"export eye.npz {wrong}".split()) == 2
