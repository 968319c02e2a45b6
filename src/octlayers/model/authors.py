"""The circular-scan models of Rathke, Schmidt and Schnörr's MATLAB program."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy.sparse import issparse

from octlayers.core.boundaries import default_names
from octlayers.core.errors import InputError
from octlayers.core.mat_file import load_variables
from octlayers.core.spacing import TYPICAL_AXIAL_UM
from octlayers.model.abnormality import fibre_norm_of
from octlayers.model.band import Frame
from octlayers.model.gaussian import GaussianAppearance
from octlayers.model.model import Model
from octlayers.model.shape import Shape, ShapePrior

_CIRCUMFERENCE_UM = 10_700.0
_DIAMETER_UM = 3500.0  # what a Spectralis makes of its 12° in a usual eye
_EYES = "80 healthy eyes that Rathke, Schmidt and Schnörr labelled on a Spectralis"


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
        fibre_norm=fibre_norm_of(thickness, names, TYPICAL_AXIAL_UM, _DIAMETER_UM, _EYES),
    )
