from dataclasses import replace

import numpy as np
import pytest

from octlayers.core.boundaries import BOUNDARY_NAMES
from octlayers.model.band import Frame
from octlayers.training.augment import grafts
from octlayers.training.augment.anatomy import Anatomy
from octlayers.training.augment.draw import other_eye, random_crop
from octlayers.training.labelled_bands import labelled_bands, with_room


@pytest.fixture(scope="module")
def labelled(small):
    return labelled_bands([small], with_room(Frame()))[1]


def grafted(graft, seed):
    anatomy = Anatomy.of(BOUNDARY_NAMES, np.full((8, 160), 10.0))
    graft(anatomy, 80, np.random.default_rng(seed))
    return dict(zip(BOUNDARY_NAMES, anatomy.rows(), strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_each_lesion_opens_between_its_own_boundaries(seed):
    for graft, top, bottom in (
        (grafts.drusen, "OS-RPE", "BM"),
        (grafts.detachment, "OS-RPE", "BM"),
        (grafts.subretinal, "IS-OS", "OS-RPE"),
        (grafts.oedema, "IPL-INL", "IS-OS"),
    ):
        rows = grafted(graft, seed)
        healthy = 10 * (BOUNDARY_NAMES.index(bottom) - BOUNDARY_NAMES.index(top))
        assert (rows[bottom] - rows[top]).max() > healthy + 2, graft
    lost, holed = grafted(grafts.outer_loss, seed), grafted(grafts.hole, seed)
    assert (lost["OS-RPE"] - lost["IS-OS"]).min() < 4
    assert (holed["OPL-ONL"] - holed["ILM"]).min() == 0


def test_the_labels_move_with_the_pixels(labelled):
    """In an image that is white from the ILM to BM, the white must end at the moved labels."""
    heights = np.arange(labelled.band.image.shape[1]) - labelled.band.zero_row
    top, bottom = labelled.heights[0, [0, -1], :, None]
    image = np.clip(np.minimum(heights - top, bottom - heights) + 0.5, 0, 1).astype(np.float32)
    drawn = replace(labelled, band=replace(labelled.band, image=image))
    rng = np.random.default_rng(0)
    for crop in filter(None, (other_eye(drawn, (112, 208), False, rng) for _ in range(20))):
        white = crop.image > 0.4
        found = [white.argmax(axis=1) - 0.5, 207.5 - white[:, ::-1].argmax(axis=1)]
        assert np.abs(found - crop.rows[0, [0, -1]]).mean() < 0.5


def test_any_crop_is_finite_with_its_labels_in_order_and_inside(labelled):
    rng = np.random.default_rng(0)
    crops = list(filter(None, (random_crop(labelled, (112, 176), True, rng) for _ in range(150))))
    assert len(crops) > 100 and any((crop.usable == 0).all() for crop in crops)
    for crop in crops:
        assert crop.image.shape == (112, 176) and np.isfinite(crop.image).all()
        assert not ((crop.rows < 0) | (crop.rows > 175)).any()
        assert not (np.diff(crop.rows, axis=1) < -1.5).any()
