"""A few float64 values side by side in one register, for numba kernels.

numba vectorises only long loops, and a message in the sum-product is about a dozen rows long.
``Lanes`` take +, −, * and / with each other and with numbers. The functions here work only
inside compiled code, and check no bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from octlayers.compute.jit import helper

Lanes = Any  # for annotations: such a value exists only in compiled code

LANES = 8 if binding.get_host_cpu_features().get("avx512f") else 4
_DOUBLES, _WORDS = (ir.VectorType(kind, LANES) for kind in (ir.DoubleType(), ir.IntType(64)))
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # a sum with this has its whole part in its lowest bits
_LN2 = math.log(2)
_WIDEST_EXPONENT = 700.0


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_LANES = _LanesType()


def _spread(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, with each number repeated in every lane."""
    first, vectors = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None), []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _LANES:
            number = context.cast(builder, value, kind, types.float64)
            value = builder.insert_element(_DOUBLES(None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(value, value, first)
        vectors.append(value)
    return vectors


def _lanewise(build: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator, from a function of the builder and the arguments as vectors."""
    return lambda context, builder, *call: build(builder, *_spread(context, builder, *call))


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @type_callable(symbol)
    def typing(context: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    generate = _lanewise(
        lambda builder, *both: getattr(builder, instruction)(*both, flags=["contract"])
    )
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *kinds)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


@intrinsic
def repeated(typing: Any, number: Any) -> Any:
    """The number in every lane."""
    return _LANES(number), _lanewise(lambda builder, vector: vector)


@intrinsic
def counting(typing: Any, start: Any) -> Any:
    """start, start + 1, and so on."""
    steps = _DOUBLES([float(lane) for lane in range(LANES)])
    return _LANES(start), _lanewise(lambda builder, vector: builder.fadd(vector, steps))


@intrinsic
def if_below(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """``then if left < right else otherwise``, lane by lane."""

    def build(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)

    return _LANES(left, right, then, otherwise), _lanewise(build)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), _DOUBLES.as_pointer())


@intrinsic
def load(typing: Any, line: Any, start: Any) -> Any:
    """``line[start : start + LANES]`` of a contiguous float64 array."""
    return _LANES(line, types.intp), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(typing: Any, line: Any, start: Any, vector: Any) -> Any:
    """``line[start : start + LANES] = vector``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.void(line, types.intp, vector), generate


def _reduction(name: str, *start: Any) -> Callable[..., Any]:
    def build(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [*(one.type for one in start), _DOUBLES])
        full_name = f"llvm.vector.reduce.{name}.v{LANES}f64"
        function = cgutils.get_or_insert_function(builder.module, kind, full_name)
        return builder.call(function, [*start, vector], fastmath=("reassoc", "nnan", "nsz"))

    return _lanewise(build)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    return types.float64(vector), _reduction("fadd", ir.DoubleType()(0.0))


@intrinsic
def largest(typing: Any, vector: Any) -> Any:
    """The greatest of the lanes."""
    return types.float64(vector), _reduction("fmax")


@intrinsic
def _rounded(typing: Any, vector: Any) -> Any:
    """Built from plain instructions, so that no fast-math rule cancels the rounder."""

    def build(builder: Any, vector: Any) -> Any:
        rounder = _DOUBLES([_ROUNDER] * LANES)
        return builder.fsub(builder.fadd(vector, rounder), rounder)

    return _LANES(vector), _lanewise(build)


@intrinsic
def _power_of_two(typing: Any, whole: Any) -> Any:
    def build(builder: Any, whole: Any) -> Any:
        biased = builder.fadd(whole, _DOUBLES([_ROUNDER + _EXPONENT_BIAS] * LANES))
        bits = builder.shl(builder.bitcast(biased, _WORDS), _WORDS([_MANTISSA_BITS] * LANES))
        return builder.bitcast(bits, _DOUBLES)

    return _LANES(whole), _lanewise(build)


@intrinsic
def _exponent(typing: Any, positive: Any) -> Any:
    """The whole part of the logarithm to base 2."""

    def build(builder: Any, positive: Any) -> Any:
        bits = builder.lshr(builder.bitcast(positive, _WORDS), _WORDS([_MANTISSA_BITS] * LANES))
        rounder = _DOUBLES([_ROUNDER] * LANES)
        biased = builder.bitcast(builder.or_(bits, builder.bitcast(rounder, _WORDS)), _DOUBLES)
        return builder.fsub(biased, _DOUBLES([_ROUNDER + _EXPONENT_BIAS] * LANES))

    return _LANES(positive), _lanewise(build)


# Without the explicit fastmath these would inherit their caller's, and lose their rounding.
_inlined = helper(forceinline=True, fastmath=False)


@_inlined
def maximum(left: Lanes, right: Lanes) -> Lanes:
    return if_below(right, left, left, right)


@_inlined
def minimum(left: Lanes, right: Lanes) -> Lanes:
    return if_below(left, right, left, right)


@_inlined
def exp(vector: Lanes) -> Lanes:
    """To about 11 digits. It levels off beyond ±700."""
    vector = minimum(maximum(vector, -_WIDEST_EXPONENT), _WIDEST_EXPONENT)
    whole = _rounded(vector * (1 / _LN2))
    x = vector - whole * _LN2
    x2 = x * x
    x4 = x2 * x2
    # Taylor's series, grouped so that few steps wait for each other.
    low = (1 + x) + x2 * (1 / 2 + x * (1 / 6))
    middle = (1 / 24 + x * (1 / 120)) + x2 * (1 / 720 + x * (1 / 5040))
    high = 1 / 40320 + x * (1 / 362880)
    return (low + x4 * (middle + x4 * high)) * _power_of_two(whole)


@_inlined
def log(vector: Lanes) -> Lanes:
    """To about 11 decimals. Values below 1e-300 count as that."""
    vector = maximum(vector, 1e-300)
    whole = _exponent(vector * math.sqrt(2))
    near_one = vector * _power_of_two(0 - whole)
    x = (near_one - 1) / (near_one + 1)
    x2 = x * x
    x4 = x2 * x2
    series = (2 + x2 * (2 / 3)) + x4 * ((2 / 5 + x2 * (2 / 7)) + x4 * (2 / 9 + x2 * (2 / 11)))
    return whole * _LN2 + x * series
