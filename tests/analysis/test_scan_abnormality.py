import numpy as np
import pytest

import octlayers
from octlayers.analysis.quality import volume_abnormality


def raster(scores, percentiles, step_um=100, scores_lesions=True):
    result = octlayers.Segmentation.blank(
        ("ILM", "BM"),
        (len(scores), 64, 64),
        np.array([0.0, 63]),
        spacing_um=(step_um, 4, 90),
        settings={"scores_lesions": scores_lesions},
    )
    result.abnormality[:], result.abnormality_percentile[:] = scores, percentiles
    return result


def with_lesion(where, **details):
    scores, percentiles = np.full(60, 2.0), np.full(60, 50.0)
    scores[where], percentiles[where] = 9, 99.9
    return raster(scores, percentiles, **details)


def test_a_local_lesion_decides_a_volumes_abnormality():
    assert volume_abnormality(with_lesion(slice(20, 23))) == pytest.approx((9, 100 * 0.999**6))


def test_one_stray_bscan_of_a_dense_raster_does_not():
    assert volume_abnormality(with_lesion(20))[0] == 2


def test_nor_does_the_periphery_which_the_norms_do_not_reach():
    assert volume_abnormality(with_lesion(slice(5), step_um=200))[0] == 2


def test_a_line_keeps_its_own_percentile_and_a_blank_scan_has_none():
    assert volume_abnormality(raster([3], [80])) == pytest.approx((3, 80))
    assert np.isnan(volume_abnormality(raster([np.nan] * 3, np.nan))).all()


def test_scores_of_the_first_release_keep_their_meaning():
    old = with_lesion(slice(20, 23), scores_lesions=False)
    assert volume_abnormality(old) == pytest.approx((2 + 7 * 3 / 60, 50))
