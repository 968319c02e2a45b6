"""A stand-in for CuPy that runs the shipped CUDA source on the CPU.

It is strict where CuPy is: device and host arrays do not mix, new memory holds garbage, and a
kernel gets bare pointers. It offers only the calls that were checked against CuPy's source.
"""

import ctypes
import operator
import re
import subprocess
import weakref
from types import ModuleType, SimpleNamespace

import numpy as np

SHIM = """
#include <cmath>
#include <utility>
#define __global__
#define __device__
static thread_local struct { int x; } blockIdx, blockDim, threadIdx;
%s
template <class... A, std::size_t... I>
void call(void (*kernel)(A...), void** values, std::index_sequence<I...>) {
  kernel(*static_cast<A*>(values[I])...);
}
template <class... A> void launch(void (*kernel)(A...), int grid, int block, void** values) {
  blockDim.x = block;
  for (blockIdx.x = grid - 1; blockIdx.x >= 0; --blockIdx.x)
    for (threadIdx.x = 0; threadIdx.x < block; ++threadIdx.x)
      call(kernel, values, std::index_sequence_for<A...>{});
}
#define LAUNCHER(name) \\
  extern "C" void launch_##name(int g, int b, void** v) { launch(name, g, b, v); }
"""
C_TYPES = {"float": np.float32, "double": np.float64, "int": np.int32, "long long": np.int64}


def _error(path, base):
    module, name = path.rsplit(".", 1)
    return type(name, (base,), {"__module__": module})


# The names and bases are those of CuPy 14.
OutOfMemoryError = _error("cupy.cuda.memory.OutOfMemoryError", MemoryError)
CUDARuntimeError = _error("cupy_backends.cuda.api.runtime.CUDARuntimeError", RuntimeError)
CUDADriverError = _error("cupy_backends.cuda.api.driver.CUDADriverError", RuntimeError)
CUBLASError = _error("cupy_backends.cuda.libs.cublas.CUBLASError", RuntimeError)
NVRTCError = _error("cupy_backends.cuda.libs.nvrtc.NVRTCError", RuntimeError)
CompileException = _error("cupy.cuda.compiler.CompileException", Exception)


def unwrap(value):
    if isinstance(value, tuple | list):
        return type(value)(map(unwrap, value))
    if isinstance(value, np.ndarray):
        raise TypeError("a host array reached the device")
    return value.values if isinstance(value, DeviceArray) else value


def on_device(function):
    return lambda *arguments, **options: DeviceArray(function(*unwrap(arguments), **options))


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, values):
        self.values = np.asarray(values)
        self.shape = self.values.shape

    def __array__(self, *arguments, **options):
        raise TypeError("a device array reached the host without asnumpy")

    def __bool__(self):
        raise TypeError("a device array was tested on the host")

    def __len__(self):
        return len(self.values)

    def __setitem__(self, index, value):
        self.values[unwrap(index)] = unwrap(value)

    T = property(on_device(np.transpose))


for name in ("add", "sub", "mul", "truediv", "matmul", "getitem"):
    setattr(DeviceArray, f"__{name}__", on_device(getattr(operator, name)))
for name in ("reshape", "transpose", "sum", "mean", "max"):
    setattr(DeviceArray, name, on_device(getattr(np.ndarray, name)))


class Kernel:
    def __init__(self, library, source, name, launches):
        self.function, self.name, self.launches = library[f"launch_{name}"], name, launches
        parameters = re.search(rf"void {name}\((.*?)\)", source, re.S)[1].split(",")
        self.types = [
            re.match(r"\s*(?:const )?(.*?)(\*?) \w+$", one).groups() for one in parameters
        ]

    def __call__(self, grid, block, arguments):
        cells = []
        for value, (kind, pointer) in zip(arguments, self.types, strict=True):
            if pointer:
                assert value.values.dtype == C_TYPES[kind] and value.values.flags.c_contiguous
                cells.append(ctypes.c_void_p(value.values.ctypes.data))
            else:
                assert type(value) is C_TYPES[kind]
                cells.append(ctypes.c_int(value))
        assert block[0] <= 1024
        self.launches.append((self.name, arguments[0].shape[0]))
        self.function(*grid, *block, (ctypes.c_void_p * len(cells))(*map(ctypes.addressof, cells)))


def make(folder):
    """A module to put in place of ``cupy``. Set its ``capacity`` and ``reported`` bytes."""
    cupy = ModuleType("cupy")
    cupy.capacity = cupy.reported = 2**32
    cupy.used, cupy.launches, cupy.fetched = 0, [], []

    def allocate(values):
        if cupy.used + values.nbytes > cupy.capacity:
            raise OutOfMemoryError
        cupy.used += values.nbytes
        weakref.finalize(
            values, lambda size: setattr(cupy, "used", cupy.used - size), values.nbytes
        )
        return DeviceArray(values)

    def raw_module(*, code, options):
        library = folder / "kernels.so"
        if not library.exists():
            launchers = "".join(
                f"LAUNCHER({name})\n" for name in re.findall(r"__global__ void (\w+)", code)
            )
            command = ["g++", *options, "-O2", "-shared", "-fPIC", "-x", "c++", "-", "-o", library]
            subprocess.run(command, input=SHIM % code + launchers, text=True, check=True)
        loaded = ctypes.CDLL(str(library))
        return SimpleNamespace(get_function=lambda name: Kernel(loaded, code, name, cupy.launches))

    def asnumpy(array):
        cupy.fetched.append(array.shape)
        return array.values.copy()

    cupy.RawModule, cupy.asnumpy = raw_module, asnumpy
    cupy.asarray = lambda array: allocate(np.array(array))
    cupy.zeros = lambda shape: allocate(np.zeros(shape))
    cupy.full = lambda shape, value, dtype: allocate(np.full(shape, value, dtype))
    cupy.empty = lambda shape, dtype: cupy.full(
        shape, -(2**30) if dtype is np.int32 else np.nan, dtype
    )
    for name in ("abs", "stack", "concatenate", "maximum", "cumsum", "ascontiguousarray"):
        setattr(cupy, name, on_device(getattr(np, name)))
    pool = SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None)
    cupy.get_default_memory_pool = lambda: pool
    cupy.cuda = SimpleNamespace(
        runtime=SimpleNamespace(
            getDeviceCount=lambda: 1,
            getDevice=lambda: 0,
            getDeviceProperties=lambda device: {"name": b"Stand-in"},
            memGetInfo=lambda: (cupy.reported, cupy.reported),
        )
    )
    return cupy
