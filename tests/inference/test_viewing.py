"""Pictures as people pass them on: inverted, resized, composed, or with the wrong spacing."""

import numpy as np
import pictures
import pytest
from matplotlib import colormaps
from PIL import Image
from scipy.ndimage import gaussian_filter

import octlayers
from octlayers import InputError, Scan
from octlayers.inference.preflight.panels import panels
from octlayers.training.phantom import phantom


@pytest.fixture(scope="module")
def image():
    return np.pad(phantom(2, (3, 208, 512)).scan.data[1], ((120, 168), (0, 0)), "edge")


@pytest.fixture(scope="module")
def plain(image):
    return octlayers.segment(Scan(image))


def distance(rows, plain):
    return np.abs(rows - plain.boundaries[0]).mean()


def composed(image):
    """A fundus beside the B-scan, above a caption."""
    rng = np.random.default_rng(0)
    fundus = 140 + 200 * gaussian_filter(rng.normal(size=(496, 400)), 4)
    picture = np.pad(np.hstack([fundus.astype(np.uint8), image]), ((0, 60), (0, 0)))
    picture[510:520, 20:300:3] = 255
    return picture


def test_a_plain_picture_is_taken_as_it_is(image, plain):
    assert "view" not in plain.settings and plain.has_retina.all()


@pytest.mark.parametrize("model", ["macula", "gaussian"])
@pytest.mark.parametrize("spacing", [None, (None, 3.87, 12.3)])
def test_an_inverted_picture_gives_the_same_with_a_note(image, model, spacing):
    found, plain = (octlayers.segment(Scan(one, spacing), model) for one in (255 - image, image))
    assert distance(found.boundaries[0], plain) < 0.05
    assert any("inverted" in note for note in found.notes)


@pytest.mark.parametrize("size", [(0.35, 0.35), (0.35, 1), (0.55, 2)])
def test_an_unknown_scale_is_estimated_but_never_measured(image, plain, size):
    picture, back = pictures.resized(*size)(image, None)
    found = octlayers.segment(Scan(picture))
    assert distance(back(found.boundaries[0]), plain) < 0.7
    assert found.settings["view"]["axial_um"] == pytest.approx(3.87 / size[0], rel=0.25)
    assert any("estimated" in note for note in found.notes)
    with pytest.raises(InputError, match="axial spacing"):
        octlayers.measure(found)


def test_a_spacing_that_the_retina_contradicts_is_named_and_dropped(image, plain):
    found = octlayers.segment(Scan(image, (None, 12.3, 3.87)))
    assert distance(found.boundaries[0], plain) < 0.5 and np.isnan(found.spacing_um[1:]).all()
    assert any("does not fit the retina" in note for note in found.notes)
    assert "does not fit" not in " ".join(found.with_geometry((None, 3.87, 12.3)).notes)


@pytest.mark.parametrize("invert", [False, True])
def test_the_bscan_is_found_beside_a_fundus(image, plain, invert):
    scan = Scan(composed(255 - image if invert else image))
    found = octlayers.segment(scan)
    assert not found.has_retina[0, :398].any()
    assert np.nanmean(np.abs(found.boundaries[0, :, 400:] - plain.boundaries[0])) < 0.2
    assert found.volume_error_um < 1.3 * plain.volume_error_um
    assert not any("No usable retina" in note for note in found.notes)
    row = found.boundaries[0, 0, 600] - 4
    fixed = octlayers.correct(scan, found, [(0, 0, 600, row)])
    assert fixed.boundaries[0, 0, 600] == pytest.approx(row)
    assert np.nanmax(np.abs(fixed.boundaries - found.boundaries)[..., 750:]) < 0.3


def test_a_blink_makes_no_panels(image):
    blinked = image.copy()
    blinked[:, :200] = 0
    assert all(panel[2:] == (0, 512) for panel in panels(blinked))


@pytest.mark.parametrize(
    ("palette", "name"), [("jet", "a.png"), ("turbo", "a.tif"), ("jet", "a.jpg")]
)
def test_false_colour_is_read_back(image, tmp_path, palette, name):
    Image.fromarray(colormaps[palette](image, bytes=True)[..., :3]).save(
        tmp_path / name, quality=95
    )
    scan = octlayers.read(tmp_path / name)
    assert np.abs(scan.data[0].astype(int) - image).mean() < (6 if name == "a.jpg" else 1)
    assert any("false colour" in note for note in octlayers.segment(scan).notes)


def test_bscans_on_the_last_axis_are_named_before_any_work(image):
    seen = []
    with pytest.raises(InputError, match="--axes 2 0 1"):
        octlayers.segment(Scan(np.dstack([image] * 17)), progress=seen.append)
    assert seen == [0]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda image: image * 0, "blank"),
        (lambda image: (np.indices(image.shape).sum(axis=0) // 90).astype(np.uint8), "labels"),
        (
            lambda image: np.random.default_rng(0).permutation(image.ravel()).reshape(496, -1),
            "noise",
        ),
        (lambda image: composed(image)[:496, :400], "fundus picture"),
    ],
)
def test_when_nothing_is_found_the_likely_cause_is_named(image, make, cause):
    notes = " ".join(octlayers.segment(Scan(make(image))).notes)
    assert cause in notes and "mirrored or blank" not in notes
