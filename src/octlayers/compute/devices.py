"""Choose a back end, and turn to the CPU when the GPU fails."""

from __future__ import annotations

import warnings
from collections.abc import Callable

from octlayers.compute.backend import Backend, DeviceError, Result
from octlayers.compute.cpu import CPU
from octlayers.compute.cuda import NOT_INSTALLED, CudaBackend, probe
from octlayers.core.errors import DeviceWarning, InputError, in_one_line
from octlayers.core.notes import Code, Note
from octlayers.core.progress import Progress

BACKENDS = ("auto", "cpu", "cuda")


def select_backend(name: str) -> Backend:
    """The back end of that name; for "auto", CUDA if it works and otherwise the CPU."""
    if name not in BACKENDS:
        raise InputError(f"The back end must be auto, cpu or cuda, not {name!r}.")
    if name == "cpu":
        return CPU
    found = probe()
    if not isinstance(found, str):
        return found
    if name == "cuda":
        raise InputError(f"The cuda back end cannot run: {found}")
    return CPU


def gpu_fault() -> str:
    """Why an installed CuPy cannot run, or "" if it can or there is none."""
    found = probe()
    return found if isinstance(found, str) and found != NOT_INSTALLED else ""


def run_on(
    name: str, work: Callable[[Backend, Progress], Result], progress: Progress
) -> tuple[Result, str]:
    """What ``work`` gives on the named back end, and a note if the CPU stood in for the GPU.

    Under "auto", work that fails on the GPU starts again on the CPU, so no result is a mixture.
    """
    device = select_backend(name)
    if not isinstance(device, CudaBackend):
        fault = gpu_fault() if name == "auto" else ""
        return work(device, progress), fault and Note(Code.GPU_UNUSABLE, fault=fault)

    watched = _Watched(progress)
    try:
        return work(device, watched), ""
    except Exception as error:
        # CuPy's errors share no base but Exception, and a library that it loads late raises
        # ImportError. So all count as the GPU's; any that is not will come again on the CPU.
        if watched.has_raised or isinstance(error, InputError):
            raise
        failure = _in_words(error)
        if name == "cuda":
            raise InputError(f"{failure}. Use the cpu or auto back end.") from error
    device.release_memory()  # here, where the traceback no longer holds the arrays
    note = Note(Code.GPU_FAILED, failure=failure)
    warnings.warn(note, DeviceWarning, stacklevel=3)
    return work(CPU, progress), note


class _Watched:
    """A progress callback that remembers whether it raised, which is how a caller cancels."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self.has_raised = progress, False

    def __call__(self, fraction: float) -> None:
        try:
            self._progress(fraction)
        except Exception:
            self.has_raised = True
            raise


def _in_words(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"The GPU run went out of memory ({in_one_line(error)})"
    return f"The GPU run failed ({error if isinstance(error, DeviceError) else in_one_line(error)})"
