"""Running out of memory gives one line, however the library that ran out says so."""

import errno
import os

import numpy as np
import onnxruntime
import pytest
from onnxruntime.capi.onnxruntime_pybind11_state import RuntimeException
from studies import MODEL, OTHER_MODEL, Site

import octlayers
from octlayers.cli import main

IN_ONNX_RUNTIME = (
    "[ONNXRuntimeError] : 6 : RUNTIME_EXCEPTION : Non-zero status code returned while running "
    "Conv node. Name:'conv' Status Message: "
)


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def from_a_kernel():
    """Python wraps what a compiled function raises on its way out."""
    error = SystemError("CPUDispatcher returned a result with an exception set")
    error.__cause__ = MemoryError("Allocation failed (probably too large).")
    return error


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, "a")


def segment(site, model):
    return main(["segment", str(site.scan("a")), f"-o{site.output}.npz", f"--model={model}"])


@pytest.mark.parametrize(
    "work",
    [
        lambda *_, **__: np.empty(2**62, np.uint8),
        raising(from_a_kernel()),
        raising(OSError(errno.ENOMEM, os.strerror(errno.ENOMEM))),
        raising(RuntimeError("can't start new thread")),
        raising(ImportError("libllvmlite.so: failed to map segment from shared object")),
    ],
)
def test_a_command_prints_one_line(site, work, monkeypatch, capsys):
    monkeypatch.setattr(octlayers, "segment", work)
    assert segment(site, MODEL) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "not enough memory" in line


@pytest.mark.parametrize(
    "words", ["std::bad_alloc", "Failed to allocate memory for requested buffer of size 643840"]
)
def test_a_network_that_runs_out_is_not_called_broken(site, words, monkeypatch, capsys):
    failure = raising(RuntimeException(IN_ONNX_RUNTIME + words))
    monkeypatch.setattr(onnxruntime.InferenceSession, "run", failure)
    assert segment(site, OTHER_MODEL) == 2
    (line,) = capsys.readouterr().err.splitlines()
    ((_, cause),) = site.run(OTHER_MODEL).failures
    assert "not enough memory" in line and "not enough memory" in cause
    assert site.rows()["a"]["message"] == cause


def test_another_fault_keeps_its_traceback(site, monkeypatch):
    fault = FileNotFoundError(errno.ENOENT, "No such file", "out of memory.txt")
    monkeypatch.setattr(octlayers, "segment", raising(fault))
    with pytest.raises(FileNotFoundError):
        segment(site, MODEL)
