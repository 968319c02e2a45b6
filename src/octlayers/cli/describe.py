"""The command that describes the installation or a file."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import octlayers
from octlayers.cli import common
from octlayers.core import archive, mat_file
from octlayers.core.files import extension, reading
from octlayers.core.geometry import Geometry
from octlayers.core.result_file import is_result


def add_commands(commands: Any) -> None:
    """Add info."""
    parser = common.add_command(commands, info)
    parser.add_argument("file", nargs="?", help="a scan, a result or a model")
    parser.add_argument(
        "--self-test", action="store_true", help="check the GPU against the CPU, and time both"
    )


def info(options: Namespace) -> int:
    """Show the version, the device and the bundled models, or describe a file."""
    path = Path(options.file or "")
    if not options.file:
        _installation()
    elif _is_model(path):
        _model(options.file)
    elif is_result(path):
        _result(path)
    else:
        _scan(path)
    if not options.self_test:
        return 0
    from octlayers.cli.self_test import self_test

    return self_test()


def _installation() -> None:
    from octlayers.compute import cuda
    from octlayers.compute.devices import select_backend
    from octlayers.compute.onnx_runtime import CPU_BUILD, network_device
    from octlayers.model.loading import BUNDLED_MODELS

    print(f"octlayers {octlayers.__version__}")
    print(f"device: {select_backend('auto').describe()}")
    if isinstance(gpu := cuda.probe(), str):
        print(f"no GPU: {gpu}")
    elif network_device(gpu) == "cpu":
        print(f"networks stay on the CPU: {CPU_BUILD}")
    for name in BUNDLED_MODELS:
        model = octlayers.load_model(name)
        print(f"model {name}: {len(model.names)} boundaries, checksum {model.checksum[:16]}")


def _model(name: str) -> None:
    from octlayers.training.evaluation import cross_validation_text
    from octlayers.training.fine_tuning import fine_tuning_text

    model = octlayers.load_model(name)
    print(f"model {model.name}, checksum {model.checksum}\nboundaries: {', '.join(model.names)}")
    print(f"priors: {', '.join(prior.name for prior in model.priors)}")
    print(f"credit: {model.card.get('credit') or 'none given'}")
    if text := fine_tuning_text(model.card) or cross_validation_text(model.card):
        print(text)


def _result(path: Path) -> None:
    from octlayers.figures import wording
    from octlayers.inference.ran_on import devices_in_words

    result = octlayers.load_segmentation(path)
    print(f"result for a scan of shape {result.scan_shape}, by octlayers {result.version}")
    print(f"model {result.model_name}, checksum {result.model_checksum}")
    print(f"expected error {common.expected_error(result)}, {len(result.corrections)} corrections")
    if devices := result.settings.get("devices"):
        print(f"computed with the {devices_in_words(devices)}")
    _geometry(result.fitted_geometry)
    said = (wording.abnormality(result), wording.scores(result), *result.notes)
    print(*filter(None, said), sep="\n")


def _scan(path: Path) -> None:
    from octlayers.io.reader import list_series

    if len(series := list_series(path)) > 1:
        print(*(f"series {number}: {line}" for number, line in enumerate(series)), sep="\n")
        return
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


def _geometry(geometry: Geometry) -> None:
    sides = [
        f", first {what} {side}"
        for what, side in (("B-scan", geometry.first_bscan), ("A-scan", geometry.first_ascan))
        if side
    ]
    print(f"geometry: {geometry.layout}{''.join(sides)} ({geometry.certainty})")


def _is_model(path: Path) -> bool:
    if not path.is_file():
        from octlayers.model.loading import MODEL_NAMES

        if str(path) in MODEL_NAMES:
            return True
    with reading(path, "scan, result or model"):
        if extension(path) == ".mat":
            return "model" in mat_file.shapes(path)
        return extension(path) == ".npz" and "healthy_scores" in archive.npz_keys(path)
