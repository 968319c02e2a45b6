"""The model file: an ``.npz`` of plain arrays with a JSON header."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from octlayers.core import archive
from octlayers.core.boundaries import fluid_walls
from octlayers.core.fibre_norm import FibreNorm
from octlayers.core.fluid import checked_margins
from octlayers.model.appearance import Appearance, Settings
from octlayers.model.band import Frame
from octlayers.model.calibration import FEATURES, UNLIMITED, Calibration
from octlayers.model.devices import Devices
from octlayers.model.gaussian import GaussianAppearance
from octlayers.model.network import NetworkAppearance
from octlayers.model.parts import ModelParts
from octlayers.model.shape import ANCHORS, Shape, ShapePrior, VolumePrior

FORMAT, VERSION = "octlayers-model", 3
_FEATURES_IN_1, _FEATURES_IN_2 = 8, 13
_FAMILIAR_IN_1 = 1.2  # under Gaussian patches, healthy eyes score about 0.4 and oedema mostly more


def to_bytes(model: ModelParts) -> bytes:
    """Serialise. The same model always gives the same bytes."""
    arrays = {f"appearance.{key}": value for key, value in model.appearance.arrays().items()}
    arrays["healthy_scores"] = model.healthy_scores
    if model.fibre_norm:
        arrays |= model.fibre_norm.arrays()
    if model.calibration:
        arrays |= {f"calibration.{key}": value for key, value in vars(model.calibration).items()}

    def stored(key: str, prior: ShapePrior | VolumePrior) -> dict[str, Any]:
        arrays[f"{key}.mean"] = prior.shape.mean.astype(np.float32)
        arrays[f"{key}.modes"] = prior.shape.modes.astype(np.float16)
        return {**vars(prior), "shape": key, "noise": prior.shape.noise}

    header = {
        "name": model.name,
        "names": model.names,
        "frame": asdict(model.frame),
        "settings": asdict(model.settings),
        "priors": [stored(f"prior{index}", prior) for index, prior in enumerate(model.priors)],
        "norms": [stored(f"norm{index}", prior) for index, prior in enumerate(model.norms)],
        "volume_prior": model.volume_prior and stored("volume", model.volume_prior),
        "card": model.card,
        "familiar_up_to": model.familiar_up_to,
        "fluid_margins": model.fluid_margins,
        "devices": asdict(model.devices),
    }
    return archive.pack(FORMAT, VERSION, header, arrays)


def from_arrays(arrays: Mapping[str, np.ndarray]) -> ModelParts:
    """Rebuild a model. Raises ``ValueError``, ``KeyError`` or ``TypeError`` for a damaged one."""
    header = archive.header(arrays, FORMAT, VERSION)
    if header["format_version"] == 1:
        header, arrays = _from_version_1(header, arrays)
    if header["format_version"] < 3:
        header, arrays = _from_version_2(header, arrays)
    names = tuple(str(name) for name in header["names"])
    if not all(np.isfinite(array).all() for array in arrays.values() if array.dtype.kind == "f"):
        raise ValueError("it holds numbers that are not finite")

    def group(prefix: str, kind: type) -> dict[str, np.ndarray]:
        return {field.name: arrays[f"{prefix}.{field.name}"] for field in fields(kind)}

    def restored(entry: dict[str, Any], boundaries: int) -> dict[str, Any]:
        key, noise = entry["shape"], float(entry.pop("noise"))
        mean, modes = (arrays[f"{key}.{part}"].astype(float) for part in ("mean", "modes"))
        fits = modes.ndim == 3 and modes.shape[:2] == mean.shape == (len(mean), boundaries)
        if not fits or len(mean) < 2 or not noise > 0:
            raise ValueError("a shape prior does not fit the boundaries")
        return {**entry, "shape": Shape(mean, modes, noise)}

    appearance: Appearance
    if "appearance.onnx" in arrays:
        os_rpe = int(arrays["appearance.os_rpe"]) if "appearance.os_rpe" in arrays else None
        if os_rpe is not None and not 0 <= os_rpe < len(names):
            raise ValueError("the network's second edge belongs to no boundary")
        floats, integers = (
            arrays.get(f"appearance.{key}", np.zeros(0)).tobytes()
            for key in ("onnx", "integer_onnx")
        )
        finds_fluid = "appearance.finds_fluid" in arrays
        if finds_fluid and fluid_walls(names) is None:
            raise ValueError("the network's fluid lies between no boundaries")
        appearance = NetworkAppearance(floats, len(names), os_rpe, integers, finds_fluid)
    else:
        appearance = GaussianAppearance(**group("appearance", GaussianAppearance))
        if appearance.boundaries != len(names):
            raise ValueError("the appearance terms do not fit the boundaries")
    calibration = None
    if "calibration.slopes" in arrays:
        calibration = Calibration(**group("calibration", Calibration))
        if calibration.slopes.shape != (2, FEATURES) or (
            calibration.intercepts.shape[1] != len(names)
        ):
            raise ValueError("the calibration does not fit the boundaries")
    priors = tuple(ShapePrior(**restored(entry, len(names))) for entry in header["priors"])
    if not priors or not all(
        prior.anchor in ANCHORS and 0 <= prior.appearance < appearance.regions for prior in priors
    ):
        raise ValueError("its shape priors are missing or of an unknown kind")
    frame = Frame(**header["frame"])
    if not (frame.axial_um > 0 and frame.lateral_um > 0 and 0 < frame.stride <= 16):
        raise ValueError("its pixel size is not positive")
    if not all(0 <= size <= 4096 for size in (frame.above, frame.below, frame.columns)):
        raise ValueError("its band is implausibly large")
    volume, familiar = header["volume_prior"], header["familiar_up_to"]
    return ModelParts(
        name=str(header["name"]),
        names=names,
        frame=frame,
        appearance=appearance,
        priors=priors,
        settings=Settings(**header["settings"]),
        norms=tuple(ShapePrior(**restored(entry, len(names) - 1)) for entry in header["norms"]),
        volume_prior=volume and VolumePrior(**restored(volume, len(names))),
        calibration=calibration,
        healthy_scores=arrays["healthy_scores"],
        card=dict(header["card"]),
        familiar_up_to=None if familiar is None else float(familiar),
        fibre_norm=FibreNorm.from_arrays(arrays),
        fluid_margins=checked_margins(header["fluid_margins"]),
        devices=_devices(**header["devices"]),
    )


def _devices(
    rows_um: list[float], rows: list[int], widening: float, has_other_norms: bool
) -> Devices:
    if not all(0 < size < np.inf for size in (*rows_um, *rows, widening)):
        raise ValueError("the sizes of its device are not positive")
    return Devices(tuple(rows_um), tuple(rows), float(widening), bool(has_other_norms))


def _from_version_2(
    header: dict[str, Any], arrays: Mapping[str, np.ndarray]
) -> tuple[dict[str, Any], Mapping[str, np.ndarray]]:
    """Version 2 knew nothing of devices or of fluid, not even as a predictor of the error."""
    if "calibration.slopes" in arrays:
        slopes = np.pad(arrays["calibration.slopes"], ((0, 0), (0, FEATURES - _FEATURES_IN_2)))
        arrays = {**arrays, "calibration.slopes": slopes}
    return {**header, "fluid_margins": None, "devices": asdict(Devices())}, arrays


def _from_version_1(
    header: dict[str, Any], arrays: Mapping[str, np.ndarray]
) -> tuple[dict[str, Any], Mapping[str, np.ndarray]]:
    """Version 1 had only the first predictors of the error, and no limit to it or to familiarity.

    Gaussian patches get a fixed limit. A network's would depend on its training.
    """
    if "calibration.slopes" in arrays:
        slopes = np.pad(
            arrays["calibration.slopes"], ((0, 0), (0, _FEATURES_IN_2 - _FEATURES_IN_1))
        )
        arrays = {**arrays, "calibration.slopes": slopes, "calibration.widest": UNLIMITED}
    has_posterior_terms = (
        "appearance.shares" in arrays and Settings(**header["settings"]).is_posterior
    )
    return {**header, "familiar_up_to": _FAMILIAR_IN_1 if has_posterior_terms else None}, arrays
