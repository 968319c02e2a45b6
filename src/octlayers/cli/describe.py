"""What ``octlayers info`` prints."""

from __future__ import annotations

import warnings
from pathlib import Path

import octlayers
from octlayers.cli.common import expected_error
from octlayers.compute import cuda
from octlayers.compute.devices import gpu_fault, select_backend
from octlayers.compute.onnx_runtime import CPU_BUILD, network_device
from octlayers.core import archive, mat_file
from octlayers.core.errors import DeviceWarning, InputError
from octlayers.core.files import extension, reading
from octlayers.core.geometry import Geometry
from octlayers.core.result_file import is_result
from octlayers.core.scan import Scan
from octlayers.figures import wording
from octlayers.inference.ran_on import devices_in_words
from octlayers.inference.self_test import compare_backends, timed
from octlayers.io.reader import list_series
from octlayers.model.loading import BUNDLED_MODELS, MODEL_NAMES
from octlayers.training.evaluation import cross_validation_text
from octlayers.training.fine_tuning import fine_tuning_text
from octlayers.training.phantom import sample_path


def installation() -> None:
    """The version, the device in use and the bundled models."""
    print(f"octlayers {octlayers.__version__}")
    print(f"device: {select_backend('auto').describe()}")
    if isinstance(gpu := cuda.probe(), str):
        print(f"no GPU: {gpu}")
    elif network_device(gpu) == "cpu":
        print(f"networks stay on the CPU: {CPU_BUILD}")
    for name in BUNDLED_MODELS:
        model = octlayers.load_model(name)
        print(f"model {name}: {len(model.names)} boundaries, checksum {model.checksum[:16]}")


def file(path: Path) -> None:
    """A model, a result, or each series of a scan."""
    if _is_model(path):
        model = octlayers.load_model(str(path))
        print(
            f"model {model.name}, checksum {model.checksum}\nboundaries: {', '.join(model.names)}"
        )
        print(f"priors: {', '.join(prior.name for prior in model.priors)}")
        print(f"credit: {model.card.get('credit') or 'none given'}")
        if text := fine_tuning_text(model.card) or cross_validation_text(model.card):
            print(text)
    elif is_result(path):
        result = octlayers.load_segmentation(path)
        print(f"result for a scan of shape {result.scan_shape}, by octlayers {result.version}")
        print(f"model {result.model_name}, checksum {result.model_checksum}")
        print(f"expected error {expected_error(result)}, {len(result.corrections)} corrections")
        if devices := result.settings.get("devices"):
            print(f"computed with the {devices_in_words(devices)}")
        _geometry(result.fitted_geometry)
        said = (wording.abnormality(result), wording.scores(result), *result.notes)
        print(*filter(None, said), sep="\n")
    elif len(series := list_series(path)) > 1:
        print(*(f"series {number}: {line}" for number, line in enumerate(series)), sep="\n")
    else:
        scan = octlayers.read(path)
        spacing = " x ".join(f"{size:.4g}" for size in scan.spacing_um)
        print(f"shape: {scan.data.shape} (B-scans, rows, columns), {scan.data.dtype}")
        print(f"spacing: {spacing} µm ({scan.sources['spacing']})")
        print(f"laterality: {scan.laterality} ({scan.sources['laterality']})")
        print(f"pattern: {scan.pattern} ({scan.sources['pattern']})")
        _geometry(scan.geometry)
        print(
            f"device boundaries: {', '.join(scan.device_boundaries) or 'none'}",
            *scan.spacing_warnings(),
            *scan.notes,
            sep="\n",
        )


def self_test() -> int:
    """Run both models on the phantom.

    Returns 1 if CuPy is installed but the GPU fails, or its results differ from the CPU's.
    """
    scan = octlayers.read(sample_path())
    if isinstance(cuda.probe(), str):
        for name in BUNDLED_MODELS:
            print(f"{name}: CPU {timed(scan, name, 'cpu')[1]:.2f} s; no GPU to compare it with")
        if fault := gpu_fault():
            print(f"GPU: FAILED: {fault}")
        return 1 if fault else 0
    passed = [_agrees_on_gpu(scan, name) for name in BUNDLED_MODELS]
    return 0 if all(passed) else 1


def _agrees_on_gpu(scan: Scan, name: str) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeviceWarning)  # the line says so
            parity = compare_backends(scan, name)
    except InputError as error:
        print(f"{name}: FAILED: {error}")
        return False
    print(
        f"{name}: CPU {parity.seconds['cpu']:.2f} s; {devices_in_words(parity.devices)} "
        f"{parity.seconds['cuda']:.2f} s; largest difference "
        f"{max(parity.boundaries_px, parity.std_px):.4f} px: "
        f"{'passed' if parity.passed else 'FAILED'}"
    )
    return parity.passed


def _geometry(geometry: Geometry) -> None:
    sides = [
        f", first {what} {side}"
        for what, side in (("B-scan", geometry.first_bscan), ("A-scan", geometry.first_ascan))
        if side
    ]
    print(f"geometry: {geometry.layout}{''.join(sides)} ({geometry.certainty})")


def _is_model(path: Path) -> bool:
    if str(path) in MODEL_NAMES:
        return True
    with reading(path, "scan, result or model"):
        if extension(path) == ".mat":
            return "model" in mat_file.shapes(path)
        return extension(path) == ".npz" and "healthy_scores" in archive.npz_keys(path)
