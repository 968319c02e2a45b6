"""The CUDA path: on a stand-in everywhere, and on a real device where there is one."""

import ctypes
import importlib.metadata
from dataclasses import replace

import numpy as np
import pytest

import octlayers
from octlayers.compute import cuda
from octlayers.inference.self_test import compare_backends


@pytest.fixture(params=["stand-in", "gpu"])
def device(request):
    if request.param == "stand-in":
        request.getfixturevalue("stand_in")
    elif isinstance(reason := cuda.probe(), str):
        pytest.skip(reason)


@pytest.mark.parametrize("model", ["gaussian", "macula"])
def test_parity_on_real_bscans(device, duke, model):
    parity = compare_backends(duke, model)
    assert parity.passed, parity
    assert parity.devices["evidence"] == parity.devices["loop"] == "cuda"


def test_parity_of_the_fluid_and_the_boundaries_round_it(device, duke):
    model = octlayers.load_model()
    model = replace(model, appearance=model.appearance.with_integers(b""))
    cpu, gpu = (octlayers.segment(duke, model, name) for name in ("cpu", "cuda"))
    assert cpu.fluid_mask().sum() > 1000 and (gpu.fluid_mask() != cpu.fluid_mask()).sum() <= 5
    np.testing.assert_allclose(gpu.boundaries, cpu.boundaries, atol=0.01)


def test_parity_with_the_authors_model(device, data):
    scan = octlayers.read(data / "reference" / "circularScan.mat")
    assert compare_backends(scan, data / "reference" / "model2D.mat").passed


def test_parity_of_every_term_with_layer_terms_and_the_joint_prior(device, small):
    model = octlayers.load_model("gaussian").with_terms(layer_terms=True)
    cpu, gpu = (
        octlayers.segment(small.scan, model, name, prior="joint") for name in ("cpu", "cuda")
    )
    assert gpu.settings["backend"] == "cuda"
    np.testing.assert_allclose(gpu.boundaries, cpu.boundaries, atol=0.01)
    np.testing.assert_allclose(gpu.terms, cpu.terms, atol=0.05, rtol=1e-3)
    np.testing.assert_allclose(gpu.quantiles, cpu.quantiles, atol=0.05)


def test_bscans_are_batched_and_stay_on_the_device(stand_in, small):
    octlayers.segment(small.scan, "gaussian")
    assert {size for _, size in stand_in.launches} == {5}
    large = [shape for shape in stand_in.fetched if len(shape) > 2]
    assert len(large) == 6  # the start, and five arrays at the end, however many rounds ran


def test_batches_shrink_to_the_memory(stand_in, small):
    result = octlayers.segment(small.scan)
    assert stand_in.launches[-1][1] == 5
    stand_in.capacity = 22e6
    found = octlayers.segment(small.scan)
    assert found.settings["backend"] == "cuda" and stand_in.launches[-1][1] < 5
    np.testing.assert_allclose(found.boundaries, result.boundaries, atol=0.01)


def test_nvrtc_compiles_the_kernels():
    try:
        files = importlib.metadata.files("nvidia-cuda-nvrtc")
    except importlib.metadata.PackageNotFoundError:
        pytest.skip("nvidia-cuda-nvrtc is not installed")
    libraries = {
        f.name.split(".")[0]: str(f.locate())
        for f in files
        if ".so" in f.name and "alt" not in f.name
    }
    ctypes.CDLL(libraries["libnvrtc-builtins"], ctypes.RTLD_GLOBAL)
    nvrtc, program, size = ctypes.CDLL(libraries["libnvrtc"]), ctypes.c_void_p(), ctypes.c_size_t()
    assert (
        nvrtc.nvrtcCreateProgram(
            ctypes.byref(program), cuda.kernel_source().encode(), b"kernels.cu", 0, None, None
        )
        == 0
    )
    options = [option.encode() for option in (*cuda.COMPILE_OPTIONS, "-ftz=true", "-arch=sm_75")]
    status = nvrtc.nvrtcCompileProgram(
        program, len(options), (ctypes.c_char_p * len(options))(*options)
    )

    def fetch(what):
        getattr(nvrtc, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
        text = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{what}")(program, text)
        return text.value.decode()

    assert (status, fetch("ProgramLog")) == (0, "")
    assert ".entry class_scores" in fetch("PTX") and ".entry sum_product" in fetch("PTX")
