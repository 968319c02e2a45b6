from pathlib import Path

import numpy as np
import pytest

import octlayers
from octlayers.model.band import extract


def test_quick_doubling_changes_no_output(small):
    onnx = pytest.importorskip("onnx")
    from octlayers.training.quantise import with_quick_doubling

    model = octlayers.load_model(Path(__file__).parents[1] / "fixtures" / "model_v3.npz")
    quick = model.appearance.with_integers(with_quick_doubling(model.appearance.integer_onnx))
    assert "Tile" in {node.op_type for node in onnx.load_from_string(quick.integer_onnx).graph.node}
    band = extract(small.scan.data[2], small.scan.spacing_um, model.frame)
    np.testing.assert_equal(vars(quick.predict(band)), vars(model.appearance.predict(band)))
