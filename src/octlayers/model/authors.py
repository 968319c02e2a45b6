"""The circular-scan models of Rathke, Schmidt and Schnörr's MATLAB program."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy.sparse import issparse

from octlayers.core.boundaries import RNFL, default_names, layer_indices
from octlayers.core.errors import InputError
from octlayers.core.fibre_norm import FibreNorm, on_points
from octlayers.core.mat_file import load_variables
from octlayers.core.spacing import TYPICAL_AXIAL_UM
from octlayers.model.band import Frame
from octlayers.model.gaussian import GaussianAppearance
from octlayers.model.model import Model
from octlayers.model.shape import Shape, ShapePrior, node_fractions

_CIRCUMFERENCE_UM = 10_700.0
_DIAMETER_UM = 3500.0  # what a Spectralis makes of its 12° in a usual eye
_EYES = "80 healthy eyes that Rathke, Schmidt and Schnörr labelled on a Spectralis"
_AUTHORS_FIBRES_UM = 95.4  # their mean RNFL, which tells their models from others of that layout


def read_model(path: Path) -> Model:
    """Read a file with the struct ``model``, in the 2014 or the 2017 layout."""
    variables = load_variables(path, ["model"])
    if "model" not in variables:
        raise InputError("it has no variable named model, so it is not one of the authors' models.")
    model = variables["model"]
    classes, shape = model["appearanceModel"], model["shapeModel"]
    columns = np.asarray(shape["columnsShape"])
    if columns.ndim != 1 or not isinstance(classes[0], dict) or len(classes) % 2 == 0:
        raise InputError(
            "it has several regions or mixture components. Only the authors' circular-scan "
            "models open; use octlayers train for volumes."
        )
    count, stride = len(classes) // 2, int(columns[1] - columns[0])
    precisions = [one["P"].toarray() if issparse(one["P"]) else one["P"] for one in classes]
    appearance = GaussianAppearance(
        np.array([classes[0]["W"]], float),
        np.array([classes[0]["mu"]], float),
        np.array([[[one["class_mean"]] for one in classes]], float),
        np.array([precisions], float)[:, :, None],
        np.ones((1, len(classes), 1)),
    )
    mean = np.array(shape["mu"], float).reshape(count, len(columns)).T - 1
    modes = np.array(shape["WML"], float).reshape(count, len(columns), -1).swapaxes(0, 1).copy()
    noise = float(shape["sigmaML"])
    thickness = Shape(np.diff(mean, axis=1), np.diff(modes, axis=1), 2 * noise)
    width = len(columns) * stride
    if np.abs(columns - np.linspace(1, width, len(columns))).max() > 1:
        raise InputError("its shape prior does not cover the circle evenly.")
    names = default_names(count)
    return Model(
        name=path.name,
        names=names,
        frame=Frame(
            TYPICAL_AXIAL_UM, _CIRCUMFERENCE_UM / width, stride, 72, 64, "fourth-root", width
        ),
        appearance=appearance,
        priors=(ShapePrior("circle", "circle", Shape(mean, modes, noise), _CIRCUMFERENCE_UM),),
        norms=(ShapePrior("circle", "circle", thickness, _CIRCUMFERENCE_UM),),
        card={"credit": "Rathke, Schmidt and Schnörr, Medical Image Analysis 2014"},
        fibre_norm=_fibre_norm(thickness, names),
    )


def _fibre_norm(thickness: Shape, names: tuple[str, ...]) -> FibreNorm | None:
    """The RNFL's part of the prior over the layers, if it has that layer."""
    if not (layers := layer_indices(names, RNFL)):
        return None
    degrees = 360 * node_fractions(len(thickness.mean))
    mean = on_points(thickness.mean[:, layers[0]], degrees) * TYPICAL_AXIAL_UM
    modes = np.column_stack([on_points(mode, degrees) for mode in thickness.modes[:, layers[0]].T])
    is_theirs = abs(mean.mean() - _AUTHORS_FIBRES_UM) < 0.1
    source = _EYES if is_theirs else "the eyes that this model was trained on"
    return FibreNorm(mean, modes * TYPICAL_AXIAL_UM, _DIAMETER_UM, source)
