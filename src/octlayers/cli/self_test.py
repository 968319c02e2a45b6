"""What ``octlayers info --self-test`` prints."""

from __future__ import annotations

import warnings

import octlayers
from octlayers.compute import cuda
from octlayers.compute.devices import gpu_fault
from octlayers.core.errors import DeviceWarning, InputError
from octlayers.core.scan import Scan
from octlayers.inference.ran_on import devices_in_words
from octlayers.inference.self_test import compare_backends, timed
from octlayers.model.loading import BUNDLED_MODELS
from octlayers.training.phantom import sample_path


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
