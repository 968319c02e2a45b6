import shutil
import sys

import fake_cupy
import fake_onnxruntime
import pytest

import octlayers
from octlayers.compute import cuda


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    if sys.platform == "win32" or not shutil.which("g++"):
        pytest.skip("the stand-in for CuPy needs g++")
    return tmp_path_factory.mktemp("kernels")


@pytest.fixture
def onnx_gpu(monkeypatch):
    """A stand-in for onnxruntime-gpu, and a default model that has no sessions yet."""
    monkeypatch.setitem(sys.modules, "onnxruntime", fake_onnxruntime.make())
    monkeypatch.setattr(octlayers.load_model().appearance, "_sessions", {})
    return sys.modules["onnxruntime"]


@pytest.fixture
def stand_in(build, onnx_gpu, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", fake_cupy.make(build))
    cuda.probe.cache_clear()
    yield sys.modules["cupy"]
    cuda.probe.cache_clear()
