import numpy as np
import pytest

from octlayers.core.placement import even_star, oriented, unknown
from octlayers.figures import fundus
from octlayers.figures.scene import Scene
from octlayers.inference.correction import picking


@pytest.mark.parametrize(
    ("first_bscan", "first_ascan", "bscans", "columns"),
    [
        ("inferior", "left", (-1, 0, 0), (0, 0, 1)),
        ("superior", "right", (1, 0, 0), (0, 0, -1)),
        ("left", "superior", (0, 0, 1), (1, 0, 0)),
    ],
)
def test_a_raster_lies_as_on_the_fundus(result, first_bscan, first_ascan, bscans, columns):
    scene = Scene(result, oriented(result.fitted_geometry, first_bscan, first_ascan), [0, 1], 3)
    steps = np.array([bscans, (0, 3, 0), columns]).T * result.spacing_um
    np.testing.assert_allclose(scene.voxels[:3, :3], steps, atol=1e-6)


@pytest.mark.parametrize("kind", ["radial", "circle"])
def test_other_patterns_get_surfaces_but_no_volume(result, kind):
    level = result.replace(boundaries=np.ones_like(result.boundaries))
    geometry = even_star(5, 192, 30) if kind == "radial" else unknown(5, 192, "circle")
    scene = Scene(level, geometry, [0])
    vertices, faces, colours = scene.surfaces("uncertainty")
    first, second, third = np.moveaxis(vertices[faces], 1, 0)
    area = np.linalg.norm(np.cross(second - first, third - first), axis=1).sum() / 2
    assert scene.voxels is None and len(colours) == len(vertices)
    if kind == "radial":  # a regular decagon
        assert area == pytest.approx(5 * 2880**2 * np.sin(np.pi / 5), rel=0.03)
    else:
        radii = np.linalg.norm(vertices[:, ::2] - vertices[:, ::2].mean(axis=0), axis=1)
        assert radii.mean() == pytest.approx(6000 / (2 * np.pi), rel=0.02)


def test_only_a_side_that_is_stated_goes_without_a_question_mark(result):
    vertical = oriented(result.fitted_geometry, first_bscan="right")
    labels = fundus.side_labels(vertical, "OS")
    assert labels == {"left": "N", "right": "T", "inferior": "I?", "superior": "S?"}
    assert fundus.end_labels(vertical, "OS", 0) == ("I?", "S?")
    assert fundus.side_labels(unknown(1, 192, "circle"), "OS")["left"] == "T?"


def test_the_later_part_of_a_stroke_counts():
    there_and_back = np.array([(50, 10), (50, 60), (40, 60), (40, 30)], float)
    *_, columns, rows = np.transpose(picking.along_stroke(1, 0, there_and_back))
    assert (columns[0], columns[-1]) == (10, 60)
    assert set(rows[columns < 30]) == {50} and set(rows[columns >= 30]) == {40}
