"""Labels from other tools: without names, as JPEG, in MATLAB's layerMaps, and from Iowa."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import colormaps
from PIL import Image
from scipy.io import savemat

import octlayers
from octlayers import InputError
from octlayers.analysis.layers import label_image
from octlayers.core.boundaries import ALL_BOUNDARIES, default_names
from octlayers.core.errors import InputWarning
from octlayers.io.labels import iowa

EIGHT = default_names(8)
COLOURS = np.vstack([[0, 0, 0], colormaps["tab10"](range(7), bytes=True)[:, :3]]).astype(np.uint8)
IOWA = {
    "ILM (ILM)": "ILM",
    "OPL-Henles fiber layer (OPL-HFL)": "OPL-ONL",
    "Boundary of myoid and ellipsoid of inner segments (BMEIS)": "IS-OS",
    "Outer boundary of RPE (OB_RPE)": "BM",
}


@pytest.fixture
def scan(small, tmp_path):
    np.savez(tmp_path / "a.npz", volume=small.scan.data[1], spacing_um=small.scan.spacing_um)
    return tmp_path / "a.npz"


@pytest.fixture
def curves(small):
    own = dict(zip(small.names, small.boundaries[1], strict=True))
    return own | {
        "GCL-IPL": (own["RNFL-GCL"] + own["IPL-INL"]) / 2,
        "ELM": own["IS-OS"] - 6,
        "CC-OS": own["IS-OS"] + 4,
        "boundary 9": own["BM"] + 15,
    }


def save_labels(scan, curves, names):
    rows = np.array([curves[name] for name in names])
    Image.fromarray(label_image(rows, 176)).save(scan.with_name("a_labels.png"))
    return rows


@pytest.mark.parametrize(
    "names",
    [(*EIGHT, "boundary 9"), (*EIGHT[:5], "ELM", *EIGHT[5:]), ALL_BOUNDARIES, ("ILM", "BM")],
)
def test_unnamed_boundaries_are_named_by_where_they_lie(scan, curves, names):
    save_labels(scan, curves, names)
    with pytest.warns(InputWarning, match=r"ILM \([+-]\d+ µm\).*--label-names"):
        assert octlayers.read_labelled(scan).names == names


def test_labels_that_fit_nothing_are_counted_with_a_warning(scan, curves):
    save_labels(
        scan, {name: rows * 0 + 2 + 2 * n for n, (name, rows) in enumerate(curves.items())}, EIGHT
    )
    with pytest.warns(InputWarning, match="named by counting"):
        assert octlayers.read_labelled(scan).names == EIGHT


def test_the_user_names_boundaries_or_values(scan, curves):
    rows = save_labels(scan, curves, ("ILM", "OPL-ONL", "IS-OS", "OS-RPE", "BM", "boundary 9"))
    found = octlayers.read_labelled(scan, label_names=["ilm", "-", "IS/OS", "mine", "BM", "-"])
    assert found.names == ("ILM", "IS-OS", "mine", "BM")
    np.testing.assert_allclose(found.boundaries[0], rows[[0, 2, 3, 4]], atol=0.51)
    layers = ["5=choroid", "1=inner", "2=ONL", "3=OS", "4=RPE"]
    names = ("inner top", "OPL-ONL", "IS-OS", "OS-RPE", "BM", "choroid base")
    assert octlayers.read_labelled(scan, label_names=layers).names == names
    causes = {"names 2": ["ILM", "BM"], "layers 5": layers[1:], "lies on": [*layers, "3=INL"]}
    for cause, names in causes.items():
        with pytest.raises(InputError, match=cause):
            octlayers.read_labelled(scan, label_names=names)


def test_colours_of_one_brightness_stay_apart(scan, curves):
    rows = save_labels(scan, curves, ("ILM", "IPL-INL", "BM"))
    colours = np.array([[0, 0, 0], [255, 0, 0], [0, 130, 0]], np.uint8)
    Image.fromarray(colours[label_image(rows, 176)]).save(scan.with_name("a_labels.png"))
    found = octlayers.read_labelled(scan, label_names=["#ff0000=GCC", "#008200=outer"])
    assert found.names == ("ILM", "IPL-INL", "outer base")


@settings(max_examples=6)
@given(st.booleans(), st.integers(75, 95))
def test_jpeg_labels(scan, curves, in_colour, quality):
    rows = np.array([curves[name] for name in EIGHT])
    labels = label_image(rows, 176)
    picture = Image.fromarray(COLOURS[labels] if in_colour else labels * 30)
    picture.save(scan.with_name("a_labels.jpg"), quality=quality)
    with pytest.warns(InputWarning, match="JPEG"):
        found = octlayers.read_labelled(scan, label_names=EIGHT)
    assert np.abs(found.boundaries[0] - rows).mean(axis=1).max() < 1.5


def test_jpeg_masks_of_fluid_and_of_values_too_close(scan, curves):
    labels = label_image(np.array([curves[name] for name in EIGHT]), 176)
    Image.fromarray((labels == 5) * np.uint8(255)).save(scan.with_name("a_fluid.jpg"))
    assert np.array_equal(octlayers.read_labelled(scan).fluid[0] > 0, labels == 5)
    Image.fromarray(labels).save(scan.with_name("a_labels.jpg"))
    with pytest.raises(InputError, match="as PNG"):
        octlayers.read_labelled(scan)


@pytest.mark.parametrize("count", [1, 2])
def test_layer_maps(small, tmp_path, count):
    rows = small.with_boundaries(["ILM", "OS-RPE", "BM"]).boundaries[:count]
    images = small.scan.data[:count].transpose(1, 2, 0)
    savemat(tmp_path / "a.mat", {"images": images, "layerMaps": rows.swapaxes(1, 2) + 1})
    found = octlayers.read_labelled(tmp_path / "a.mat")
    assert found.names == ("ILM", "OS-RPE", "BM")
    np.testing.assert_allclose(found.boundaries, rows, atol=1e-4)


def iowa_xml(rows, height):
    """As RETIMAT reads it and heyexReader writes it. A-scan 3 of B-scan 0 is undefined."""
    size = f"<size><unit>voxel</unit><x>{rows.shape[2]}</x><y>{height}</y><z>{len(rows)}</z></size>"
    parts = [f"<scan_characteristics>{size}</scan_characteristics>"]
    parts.append("<undefined_region><ascan><x>3</x><z>0</z></ascan></undefined_region>")
    for name, surface in zip(IOWA, rows.swapaxes(0, 1), strict=True):
        bscans = ("".join(f"<y>{row:.0f}</y>" for row in bscan) for bscan in surface)
        body = "".join(f"<bscan>{bscan}</bscan>" for bscan in bscans)
        parts.append(f"<surface><name>{name}</name>{body}</surface>")
    return f'<?xml version="1.0" encoding="utf-8"?>\n<surfaces>{"".join(parts)}</surfaces>'


def test_iowas_surfaces_are_put_in_the_scans_order(small, tmp_path):
    slope = np.arange(192) // 12
    volume = np.stack([np.roll(small.scan.data[..., n], slope[n], 1) for n in range(192)], 2)
    rows = small.with_boundaries(list(IOWA.values())).boundaries + slope
    np.savez(tmp_path / "a.npz", volume=volume, spacing_um=small.scan.spacing_um)
    (tmp_path / "a_Surfaces_Iowa.xml").write_text(iowa_xml(rows[..., ::-1], 176))
    with pytest.warns(InputWarning, match="A-scans mirrored,"):
        found = octlayers.read_labelled(tmp_path / "a.npz")
    assert found.names == tuple(IOWA.values()) and np.nanmax(abs(found.boundaries - rows)) <= 0.5


@given(st.integers(0, 2**16), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_iowas_surfaces_come_back_or_are_refused(tmp_path, seed, encoding):
    rows = np.random.default_rng(seed).integers(0, 32, (2, 4, 8)).astype(float)
    path, text = tmp_path / "a.xml", iowa_xml(rows, 32)
    path.write_text(text, encoding)
    rows[rows == 0] = rows[0, :, 3] = np.nan
    np.testing.assert_array_equal(iowa.read_surfaces(path, (2, 32, 8))[1], rows)
    np.save(tmp_path / "a.npy", np.zeros((2, 32, 8)))
    for damaged in (text[: 1 + seed % (len(text) - 1)], text.replace("<z>2", f"<z>{2**40}")):
        path.write_text(damaged, encoding)
        with pytest.raises(InputError):
            octlayers.read_labelled(tmp_path / "a.npy", path)
