"""Guards on the default model's abnormality. ``benchmarks/abnormality.py`` gives the figures."""

import abnormality
import numpy as np
import perturb
import pytest

import octlayers
from octlayers.analysis.quality import volume_abnormality


@pytest.fixture(scope="module", params=list(abnormality.CIRCLES))
def circle(request, data):
    return abnormality.circle(data, request.param)


def test_thinner_fibres_score_higher(circle):
    scans = [circle.scan, *(perturb.with_fibres(circle, share).scan for share in (0.7, 0.5))]
    scores, percentiles = np.transpose([volume_abnormality(octlayers.segment(s)) for s in scans])
    assert (np.diff(scores) > 0).all() and percentiles[0] < 95 and percentiles[-1] > 99


@pytest.mark.parametrize("sector", abnormality.SIX_SECTORS)
def test_a_wedge_is_marked_in_its_sector(circle, sector):
    measured = octlayers.measure(octlayers.segment(abnormality.wedged(circle, sector).scan))
    assert measured.norm.grades[measured.sectors.index(sector)] != "within"


def test_a_correction_of_a_circle_scores_it_again(circle):
    result = octlayers.segment(circle.scan)
    columns = np.arange(140, 260, 10)
    points = [(0, 1, column, result.boundaries[0, 0, column] + 6) for column in columns]
    corrected = octlayers.correct(circle.scan, result, points)
    assert corrected.abnormality[0] > result.abnormality[0] + 1


def test_pictures_of_disease_rank_above_healthy_ones(data):
    for name, _, over_the_95th, auc in abnormality.picture_rows(data, None):
        assert over_the_95th <= 3 if name == "NORMAL" else float(auc) >= 0.95, name


@pytest.mark.parametrize("eye", ["subject06", "subject07"])
def test_a_volume_with_oedema_passes_the_99th_percentile(data, eye):
    result = octlayers.segment(octlayers.read(data / "duke" / f"{eye}.npz"))
    assert volume_abnormality(result)[1] > 99


def test_lost_photoreceptors_are_abnormal(data):
    scan = octlayers.read(data / "pigmentosa" / "export.xml").select([5, 15])
    assert (octlayers.segment(scan).abnormality_percentile > 99).all()
