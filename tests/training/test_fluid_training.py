"""What the network is taught about fluid, and how its fluid is scored."""

from dataclasses import replace

import numpy as np
import pytest

import octlayers
from octlayers.core.fluid_labels import ANYTHING, DRY, IN_CYST, UNDER_RETINA, WET, FluidLabel
from octlayers.model.band import Frame, extract
from octlayers.model.network import NetworkAppearance
from octlayers.training import fluid_scores
from octlayers.training.augment.draw import other_eye
from octlayers.training.fluid_targets import within_walls
from octlayers.training.labelled_bands import labelled_bands, with_room

NAMES = ("ILM", "IS-OS", "OS-RPE")


def test_the_boundaries_narrow_a_label_but_never_overrule_it():
    rows = np.array([[10.0, 10, 10, np.nan], [30, 30, 30, np.nan], [50, 50, 50, np.nan]])
    answers = np.repeat(np.array([[ANYTHING], [WET], [IN_CYST], [ANYTHING]], np.uint8), 60, 1)
    assert within_walls(answers, rows, NAMES)[:, [2, 20, 40, 58]].tolist() == [
        [DRY, DRY | IN_CYST, DRY | UNDER_RETINA, DRY],
        [WET, IN_CYST, UNDER_RETINA, WET],
        [IN_CYST] * 4,
        [ANYTHING] * 4,
    ]


def test_the_mask_moves_with_the_pixels(small):
    """In a grey scan whose only black is a cyst, the crops' cysts must be black."""
    one = small.select([2])
    middle = int(np.nanmean(one.boundaries[0, 3, 80:110]))
    mask = np.zeros(one.scan.data.shape, np.uint8)
    mask[0, middle - 8 : middle + 8, 80:110] = FluidLabel.INTRARETINAL
    scan = one.scan.replace(array=np.where(mask, 0, one.scan.data // 2 + 100).astype(np.uint8))
    (labelled,) = labelled_bands([replace(one, scan=scan, fluid=mask)], with_room(Frame()))
    rng = np.random.default_rng(0)
    crops = filter(None, (other_eye(labelled, (112, 208), False, rng) for _ in range(10)))
    cysts = np.concatenate([crop.image[crop.fluid == IN_CYST] for crop in crops])
    assert len(cysts) > 500 and np.mean(cysts < 0.15) > 0.85


def test_dice_counts_only_what_a_mask_decides():
    levels = np.zeros((2, 1, 8), np.uint8)
    levels[0, 0, :3], levels[1, 0, 6:] = 255, 255

    def dice(*labels):
        found = fluid_scores.overlaps(np.array([labels], np.uint8), levels, np.ones(8, bool))
        return fluid_scores.dice_scores([found])

    assert dice(1, 1, 4, 4, 4, 4, 4, 4) == {fluid_scores.INTRARETINAL: 0.8}
    assert dice(3, 3, 3, 3, 0, 0, 255, 255) == {fluid_scores.ANY_FLUID: 6 / 7}
    assert dice(1, 1, 1, 0, 0, 2, 2, 0) == {
        fluid_scores.ANY_FLUID: 0.8,
        fluid_scores.INTRARETINAL: 1,
        fluid_scores.SUBRETINAL: 0.5,
    }


def test_margins_hold_95_percent_and_need_several_eyes():
    errors = np.random.default_rng(0).normal(1, 1, 4000).tolist()
    eyes = [str(number % 40) for number in range(4000)]
    assert fluid_scores.fit_margins(errors, eyes) == pytest.approx((0.96, 2.96), abs=0.15)
    assert fluid_scores.fit_margins(errors, ["one"] * 4000) is None
    assert fluid_scores.fit_margins(errors[:9], eyes[:9]) is None


def test_a_warm_start_gives_what_the_trained_network_gave(small):
    torch = pytest.importorskip("torch", reason="the train extra is not installed")
    from octlayers.training import unet, warm_start

    model = octlayers.load_model()
    band = extract(small.scan.data[2], small.scan.spacing_um, model.frame)
    network = unet.UNet(len(model.names), second_edge=True, fluid=True)
    warm_start.start_from(network, model.appearance.onnx, torch.tensor(band.image)[None, None])
    started = NetworkAppearance(unet.export(network), 8, 6, finds_fluid=True).predict(band)
    trained = model.appearance.with_integers(b"").predict(band)
    np.testing.assert_allclose(started.channels, trained.channels, atol=1e-2)
    np.testing.assert_allclose(started.fluid, trained.fluid, atol=1e-3)


def test_a_model_of_one_eye_does_not_know_its_error(small):
    model = octlayers.train([small.with_boundaries(["ILM", "BM"])], folds=2)
    result = octlayers.segment(small.scan, model, bscans=[2])
    assert result.has_retina[2].all() and np.isnan(result.volume_error_um)
    assert any("error is unknown" in note for note in result.notes)
    corrected = octlayers.correct(small.scan, result, [(2, 0, 90, 40)], model=model)
    assert np.isnan(corrected.expected_error_um).all()
