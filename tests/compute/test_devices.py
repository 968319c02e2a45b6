"""A result says where it was computed, whatever goes wrong with the GPU."""

import itertools
import sys
from types import ModuleType

import fake_cupy
import numpy as np
import pytest
from fake_onnxruntime import CPU, CUDA
from onnxruntime.capi.onnxruntime_pybind11_state import EPFail, Fail

import octlayers
from octlayers.cli import main
from octlayers.compute import cuda
from octlayers.compute.onnx_runtime import runtime

ALL_CPU = dict.fromkeys(("band", "evidence", "prior", "loop", "calibration"), "cpu")


@pytest.fixture(scope="module")
def scan(small):
    return small.scan.select([1, 2])


@pytest.fixture(scope="module")
def on_cpu(scan):
    return octlayers.segment(scan, backend="cpu")


@pytest.fixture
def self_test(small, tmp_path, monkeypatch, capsys):
    """Runs the command on one B-scan, and gives its exit status and lines."""
    np.save(tmp_path / "small.npy", small.scan.data[:1])
    monkeypatch.setattr("octlayers.cli.self_test.sample_path", lambda: tmp_path / "small.npy")

    def run():
        status = main(["info", "--self-test"])
        lines = (line.partition(": ") for line in capsys.readouterr().out.splitlines())
        return status, {subject: text for subject, _, text in lines}

    return run


def failing(error, function=lambda *_, **__: None, after=0):
    """The function, but raising from one call on."""
    calls = itertools.count()

    def call(*arguments, **options):
        if next(calls) >= after:
            raise error
        return function(*arguments, **options)

    return call


def assert_falls_back(scan, on_cpu, cause):
    with pytest.warns(UserWarning, match=cause):
        found = octlayers.segment(scan)
    assert (found.settings["backend"], found.settings["devices"]) == ("cpu", ALL_CPU)
    assert cause in found.notes[-1] and found.notes[-1].endswith("so this ran on the CPU.")
    np.testing.assert_array_equal(found.boundaries, on_cpu.boundaries)
    with pytest.raises(octlayers.InputError, match=f"{cause}.*Use the cpu or auto back end"):
        octlayers.segment(scan, backend="cuda")


def test_a_result_records_where_each_stage_ran(on_cpu, stand_in, onnx_gpu, scan, tmp_path, capsys):
    octlayers.segment(scan, backend="cuda").save(tmp_path / "eye.npz")
    found = octlayers.load_segmentation(tmp_path / "eye.npz")
    assert found.settings["devices"] == ALL_CPU | {"evidence": "cuda", "loop": "cuda"}
    assert onnx_gpu.runs.count(CUDA) == 2 and found.notes == on_cpu.notes
    assert on_cpu.settings["devices"] == ALL_CPU
    assert main(["info", str(tmp_path / "eye.npz")]) == 0
    assert "computed with the evidence on the GPU, loop on the GPU" in capsys.readouterr().out


def test_a_cpu_build_of_onnx_runtime_is_owned_up_to(stand_in, onnx_gpu, scan, self_test):
    onnx_gpu.providers = [CPU]
    with pytest.warns(UserWarning, match="The network ran on the CPU"):
        asked = octlayers.segment(scan, backend="cuda")
    for found in (asked, octlayers.segment(scan)):
        assert found.settings["devices"] == ALL_CPU | {"loop": "cuda"}
        assert "The network ran on the CPU" in found.notes[-1]
    status, lines = self_test()
    assert status == 0 and "onnxruntime-gpu" in lines["networks stay on the CPU"]
    assert "evidence on the CPU, loop on the GPU" in lines["macula"]
    assert "evidence on the GPU, loop on the GPU" in lines["gaussian"]


@pytest.mark.parametrize(
    "error",
    [
        fake_cupy.CUBLASError("CUBLAS_STATUS_EXECUTION_FAILED"),
        fake_cupy.CUDARuntimeError("cudaErrorIllegalAddress"),
        fake_cupy.CUDADriverError("CUDA_ERROR_LAUNCH_FAILED"),
        fake_cupy.NVRTCError("NVRTC_ERROR_BUILTIN_OPERATION_FAILURE"),
        fake_cupy.CompileException("cannot open source file"),
        ImportError("Failure finding libcublasLt.so.13"),
    ],
    ids=lambda error: type(error).__name__,
)
def test_cupy_fails_in_the_loop(on_cpu, stand_in, scan, error, monkeypatch):
    assert cuda.probe().name == "cuda"
    product = failing(error, fake_cupy.DeviceArray.__matmul__, after=3)
    monkeypatch.setattr(fake_cupy.DeviceArray, "__matmul__", product)
    # A device that has failed fails every later call too.
    stand_in.get_default_memory_pool().free_all_blocks = failing(fake_cupy.CUDARuntimeError())
    assert_falls_back(scan, on_cpu, f"{type(error).__name__}: {error}")


def test_memory_runs_out(on_cpu, stand_in, scan):
    stand_in.capacity = 1e5
    assert_falls_back(scan, on_cpu, "out of memory")


def test_onnx_runtime_starts_on_the_cpu_without_a_word(on_cpu, stand_in, onnx_gpu, scan, self_test):
    onnx_gpu.has_libraries = False
    assert_falls_back(scan, on_cpu, "may lack cuDNN")
    status, lines = self_test()
    assert status == 1 and lines["gaussian"].endswith("passed")
    assert lines["macula"].startswith("FAILED") and "may lack cuDNN" in lines["macula"]


@pytest.mark.parametrize("error", [Fail("CUDNN failure 4000"), EPFail("CUDA failure 700")])
def test_onnx_runtime_fails_midway(on_cpu, stand_in, onnx_gpu, scan, error):
    onnx_gpu.on_cuda = failing(error, after=1)
    assert_falls_back(scan, on_cpu, str(error))


def test_onnx_runtime_leaves_the_gpu_midway_without_a_word(on_cpu, stand_in, onnx_gpu, scan):
    onnx_gpu.obeys_fallback_switch, onnx_gpu.on_cuda = False, failing(EPFail(), after=1)
    assert_falls_back(scan, on_cpu, "could not use CUDA")


def test_nonsense_from_the_gpu_is_not_blamed_on_the_model(on_cpu, stand_in, onnx_gpu, scan):
    onnx_gpu.on_cuda = lambda outputs: outputs[0].fill(np.nan)
    assert_falls_back(scan, on_cpu, "no valid output")


@pytest.mark.filterwarnings("error")
def test_cancelling_and_bad_input_are_no_faults_of_the_gpu(stand_in, scan):
    with pytest.raises(KeyError):
        octlayers.segment(scan, progress=failing(KeyError(), after=1))
    with pytest.raises(octlayers.InputError, match=r"^The joint prior needs a raster"):
        octlayers.segment(scan, backend="cuda", prior="joint")


def assert_unusable(scan, *words):
    found = octlayers.segment(scan)
    with pytest.raises(octlayers.InputError) as refusal:
        octlayers.segment(scan, backend="cuda")
    assert found.settings["devices"] == ALL_CPU
    assert all(one in text for one in words for text in (found.notes[-1], str(refusal.value)))
    assert octlayers.segment(scan, backend="cpu").notes == found.notes[:-1]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("raise ImportError('\\n====') from ImportError('no libcudart')", "no libcudart"),
        ("import a_part_of_cupy", "No module named 'a_part_of_cupy'"),
        ("raise OSError(30, 'Read-only file system', '/home/me/.cupy')", "Set CUPY_CACHE_DIR"),
        ("", "has no attribute 'cuda'"),
    ],
)
def test_a_broken_cupy_is_called_broken(stand_in, scan, source, cause, tmp_path, monkeypatch):
    (tmp_path / "cupy.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy")
    assert_unusable(scan, "CuPy is installed but broken", cause)


def test_kernels_that_do_not_compile(stand_in, scan):
    stand_in.RawModule = failing(fake_cupy.CompileException("\nkernels.cu(3): error"))
    assert_unusable(scan, "installed but broken", "CompileException: kernels.cu(3): error")


def test_no_driver(stand_in, scan, self_test):
    error = fake_cupy.CUDARuntimeError("cudaErrorInsufficientDriver")
    stand_in.cuda.runtime.getDeviceCount = failing(error)
    assert_unusable(scan, "no usable NVIDIA driver", "cudaErrorInsufficientDriver")
    status, lines = self_test()
    assert status == 1 and lines["GPU"].startswith("FAILED") and lines["device"].startswith("CPU")


def test_without_cupy_nothing_is_amiss(on_cpu, stand_in, scan, self_test, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert octlayers.segment(scan).notes == on_cpu.notes
    with pytest.raises(octlayers.InputError, match="CuPy is not installed"):
        octlayers.segment(scan, backend="cuda")
    assert self_test()[0] == 0


def test_onnx_runtimes_telemetry_is_turned_off(onnx_gpu):
    assert runtime().is_quiet


def test_a_half_removed_onnx_runtime_is_named(onnx_gpu, scan, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", ModuleType("onnxruntime"))
    with pytest.raises(octlayers.InputError, match=r"^ONNX Runtime is missing or broken"):
        octlayers.segment(scan, backend="cpu")


def test_the_self_test_names_the_device_and_the_stages(stand_in, self_test):
    status, lines = self_test()
    assert (status, lines["device"]) == (0, "CUDA, Stand-in")
    for model in ("macula", "gaussian"):
        assert "evidence on the GPU, loop on the GPU" in lines[model]
        assert lines[model].endswith("passed")
