"""A stand-in for onnxruntime-gpu, which computes with the real CPU provider.

It leaves CUDA as the real one does: without raising if its libraries do not load, and after an
``EPFail`` unless the fallback is off.
"""

from types import ModuleType

import onnxruntime
from onnxruntime.capi.onnxruntime_pybind11_state import EPFail

CPU, CUDA = "CPUExecutionProvider", "CUDAExecutionProvider"


def make():
    """A module to put in place of ``onnxruntime``. ``on_cuda`` is given each CUDA run's outputs."""
    module = ModuleType("onnxruntime")
    module.providers, module.has_libraries, module.obeys_fallback_switch = [CUDA, CPU], True, True
    module.preloaded, module.runs, module.on_cuda = False, [], lambda outputs: None

    class InferenceSession:
        def __init__(self, onnx, options, providers, enable_fallback=1):
            self.real = onnxruntime.InferenceSession(onnx, options, [CPU])
            self.falls_back = enable_fallback or not module.obeys_fallback_switch
            names = [one if isinstance(one, str) else one[0] for one in providers]
            loads = module.preloaded and module.has_libraries
            self.providers = names if loads else [CPU]

        def get_providers(self):
            return self.providers

        def run(self, names, inputs):
            outputs = self.real.run(names, inputs)
            try:
                if CUDA in self.providers:
                    module.on_cuda(outputs)
            except EPFail:
                if not self.falls_back:
                    raise
                self.providers = [CPU]
            module.runs.append(self.providers[0])
            return outputs

    module.InferenceSession, module.SessionOptions = InferenceSession, onnxruntime.SessionOptions
    module.get_available_providers = lambda: module.providers
    module.preload_dlls = lambda: setattr(module, "preloaded", True)
    module.disable_telemetry_events = lambda: setattr(module, "is_quiet", True)
    return module
