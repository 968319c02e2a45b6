from dataclasses import replace

import numpy as np
import pytest

import octlayers
from octlayers.inference.segment import infer_scan
from octlayers.training.degrade import blacked_out, faded


@pytest.mark.parametrize("robust_start", [False, True])
@pytest.mark.parametrize("name", ["gaussian", "macula"])
def test_objective_never_rises_and_is_the_sum_of_its_terms(small, name, robust_start):
    model = octlayers.load_model(name)
    settings = replace(model.settings, tolerance=0, max_rounds=8, robust_start=robust_start)
    image = blacked_out(faded(small.scan.data[2], np.random.default_rng(0), 0.6), 40, 12)
    scan = octlayers.Scan(image, small.scan.spacing_um)
    ((_, inference, values),) = infer_scan(scan, replace(model, settings=settings), [0])
    objective, terms = inference.posterior.objective, inference.posterior.terms
    assert len(objective) == 8 and not values["converged"]
    assert np.diff(objective).max() <= 1e-6 and objective[-1] < objective[0]
    total = (
        terms["data"]
        + terms["shape"]
        + terms["prior"]
        - terms["entropy"]
        + terms["mutual_information"]
    )
    assert total.sum() == pytest.approx(objective[-1], abs=1e-3)
