"""ONNX Runtime, held to the device that it was asked for.

Left alone, it turns to its CPU provider whenever CUDA fails, and raises nothing.
"""

from __future__ import annotations

import os
from typing import Any

from octlayers.compute.backend import Backend, DeviceError
from octlayers.core.errors import InputError, in_one_line, is_out_of_memory

CPU_PROVIDER, CUDA_PROVIDER = "CPUExecutionProvider", "CUDAExecutionProvider"
CPU_BUILD = (
    "this ONNX Runtime is built for the CPU alone. Uninstall both onnxruntime and "
    "onnxruntime-gpu, then install onnxruntime-gpu: see docs/gpu.md."
)
_EXACT = {"use_tf32": "0", "cudnn_conv_algo_search": "HEURISTIC"}


def runtime() -> Any:
    """The module. Its two distributions share their files, so removing one breaks the other."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # or it reports its use to its maker
    try:
        import onnxruntime
        from onnxruntime import InferenceSession  # noqa: F401  (an emptied folder still imports)
    except ImportError as error:
        if is_out_of_memory(error):
            raise MemoryError(in_one_line(error)) from error
        raise InputError(
            f"ONNX Runtime is missing or broken ({in_one_line(error)}). Uninstall both "
            "onnxruntime and onnxruntime-gpu, then install one of them."
        ) from error
    onnxruntime.disable_telemetry_events()  # its builds for Windows go by this alone
    return onnxruntime


def network_device(backend: Backend) -> str:
    """Where networks run under a back end: on its own device, unless the build lacks CUDA."""
    on_gpu = backend.name == "cuda" and CUDA_PROVIDER in runtime().get_available_providers()
    return "cuda" if on_gpu else "cpu"


def cpu_session(onnx: bytes, threads: int) -> Any:
    """A session that shares each layer among that many threads."""
    return runtime().InferenceSession(onnx, _options(threads), [CPU_PROVIDER])


def cuda_session(onnx: bytes) -> Any:
    """A session that raises when CUDA fails. ``check_on_cuda`` tells if CUDA never started."""
    onnxruntime = runtime()
    if hasattr(onnxruntime, "preload_dlls"):  # since 1.21
        onnxruntime.preload_dlls()  # the system's loader does not look among Python's packages
    providers = [(CUDA_PROVIDER, _EXACT), CPU_PROVIDER]
    return onnxruntime.InferenceSession(onnx, _options(1), providers, enable_fallback=0)


def _options(threads: int) -> Any:
    options = runtime().SessionOptions()
    options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
    options.add_session_config_entry("session.force_spinning_stop", "1")  # frees the cores at once
    options.enable_mem_pattern = False  # it would keep a plan for every band size
    options.log_severity_level = 4
    return options


def check_on_cuda(session: Any) -> None:
    """Raise ``DeviceError`` if the session has dropped its CUDA provider."""
    if CUDA_PROVIDER not in session.get_providers():
        raise DeviceError(
            "ONNX Runtime could not use CUDA; it may lack cuDNN, or be built for another CUDA"
        )
