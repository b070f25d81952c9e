"""Explicit float32 vectors for kernels, where LLVM's own vectoriser falls short.

A vector holds `LANES` numbers. `+`, `-` and `*` work on two vectors. Everything here is portable
LLVM, so a kernel written for any `LANES` is correct on any CPU. These functions exist only inside
compiled code. Loads and stores take a flat index into a C-contiguous array, need no alignment,
and do not check bounds.
"""

import math
import operator
import platform
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model


def _host_lanes() -> int:
    chosen = numba.config.CPU_FEATURES
    features = (get_host_cpu_features() if chosen is None else chosen).split(",")
    return 16 if "+avx512f" in features else 8 if "+avx" in features else 4


LANES = _host_lanes()

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(_INT32, LANES)
_MACHINE = platform.machine().lower()
_X86, _ARM = _MACHINE in ("x86_64", "amd64"), _MACHINE in ("aarch64", "arm64")
# Flush-to-zero and denormals-are-zero in MXCSR; flush-to-zero in FPCR.
_FLUSH_BITS = 0x8040 if _X86 else 1 << 24
# A minimax fit to 2**x on [-1/2, 1/2] that is exact at 0, from the highest power down.
_EXP2_POLYNOMIAL = (0.05500893, 0.24221096, 0.69328293, 1.0)
# log2((1 + z) / (1 - z)) / z, in powers of z squared from the highest down.
_LOG2_SERIES = tuple(2 / math.log(2) / odd for odd in (7, 5, 3, 1))
# The square root of a half, as a float32.
_ROOT_HALF_BITS = 0x3F3504F3
# Adding this to a float32 rounds it to an integer, which lands in the low bits.
_ROUNDER = 1.5 * 2**23


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vector = _Vector()


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Vector) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{a.type.count}f32", a.type, a, b, c)


def emit_polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """For a vector of any width. `coefficients` are from the highest power down."""
    value = x.type(coefficients[0])
    for coefficient in coefficients[1:]:
        value = _fma(builder, value, x, x.type(coefficient))
    return value


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _constant(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * LANES)


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer())


def _on_vectors(emit: Callable[..., Any], *operands: Any, result: Any = _vector) -> Any:
    """The typing and code of an intrinsic that takes only vectors."""
    if any(operand != _vector for operand in operands):
        return None
    return result(*operands), lambda _context, builder, _signature, values: emit(builder, *values)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine lanes pairwise, in a fixed order."""
    half = LANES // 2
    while half:
        partners = ir.Constant(_INTEGERS, [lane ^ half for lane in range(LANES)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, partners))
        half //= 2
    return builder.extract_element(vector, _INT32(0))


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """`array.flat[index : index + LANES]`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return (_vector(array, types.intp), emit) if _is_floats(array) else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """`array.flat[index : index + LANES] = vector`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    writable = _is_floats(array) and array.mutable
    return (types.void(array, types.intp, _vector), emit) if writable else None


@intrinsic
def broadcast(_typing: Any, number: Any) -> Any:
    """A vector with `number` in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(_constant(0), values[0], _INT32(0))
        return builder.shuffle_vector(first, first, ir.Constant(_INTEGERS, [0] * LANES))

    return _vector(types.float32), emit


@intrinsic
def add(_typing: Any, a: Any, b: Any) -> Any:
    return _on_vectors(ir.IRBuilder.fadd, a, b)


@intrinsic
def subtract(_typing: Any, a: Any, b: Any) -> Any:
    return _on_vectors(ir.IRBuilder.fsub, a, b)


@intrinsic
def multiply(_typing: Any, a: Any, b: Any) -> Any:
    return _on_vectors(ir.IRBuilder.fmul, a, b)


@intrinsic
def divide(_typing: Any, a: Any, b: Any) -> Any:
    return _on_vectors(ir.IRBuilder.fdiv, a, b)


@intrinsic
def fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, rounded once where the CPU can."""
    return _on_vectors(_fma, a, b, c)


@intrinsic
def maximum(_typing: Any, a: Any, b: Any) -> Any:
    """The larger in each lane; `b` where either is NaN."""
    return _on_vectors(_maximum, a, b)


@intrinsic
def minimum(_typing: Any, a: Any, b: Any) -> Any:
    """The smaller in each lane; `b` where either is NaN."""
    return _on_vectors(lambda ops, x, y: ops.select(ops.fcmp_ordered("<", x, y), x, y), a, b)


@intrinsic
def where_greater(_typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `a > b`, and `otherwise` in the rest."""

    def emit(builder: Any, x: Any, y: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", x, y), *choices)

    return _on_vectors(emit, a, b, then, otherwise)


@intrinsic
def exp2(_typing: Any, power: Any) -> Any:
    """`2 ** power` to a relative error of 0.00011, for powers from -125 to 125 only.

    Not for a `fast_math` kernel, which would cancel the rounding.
    """

    def emit(builder: Any, x: Any) -> Any:
        rounded = builder.fadd(x, _constant(_ROUNDER))
        fraction = builder.fsub(x, builder.fsub(rounded, _constant(_ROUNDER)))
        value = emit_polynomial(builder, fraction, _EXP2_POLYNOMIAL)
        mantissa_bits = ir.Constant(_INTEGERS, [23] * LANES)
        exponent = builder.shl(builder.bitcast(rounded, _INTEGERS), mantissa_bits)
        return builder.bitcast(builder.add(builder.bitcast(value, _INTEGERS), exponent), _FLOATS)

    return _on_vectors(emit, power)


def emit_log2(builder: Any, x: Any) -> Any:
    """The instructions of `log2`, for a vector of any width."""
    floats, integers = x.type, ir.VectorType(_INT32, x.type.count)
    bits, width, one = builder.bitcast(x, integers), integers(23), floats(1.0)
    exponent = builder.ashr(builder.sub(bits, integers(_ROOT_HALF_BITS)), width)
    near_one = builder.bitcast(builder.sub(bits, builder.shl(exponent, width)), floats)
    z = builder.fdiv(builder.fsub(near_one, one), builder.fadd(near_one, one))
    series = emit_polynomial(builder, builder.fmul(z, z), _LOG2_SERIES)
    return _fma(builder, series, z, builder.sitofp(exponent, floats))


@intrinsic
def log2(_typing: Any, number: Any) -> Any:
    """The logarithm to base 2 of positive, normal numbers, to the precision of float32."""
    return _on_vectors(emit_log2, number)


@intrinsic
def lane_sum(_typing: Any, vector: Any) -> Any:
    return _on_vectors(lambda ops, x: _fold(ops, x, ops.fadd), vector, result=types.float32)


@intrinsic
def sums_before(_typing: Any, vector: Any) -> Any:
    """In each lane, the sum of the lanes before it."""

    def shifted(builder: Any, x: Any, by: int) -> Any:
        sources = [lane - by if lane >= by else LANES for lane in range(LANES)]
        return builder.shuffle_vector(x, _constant(0), ir.Constant(_INTEGERS, sources))

    def emit(builder: Any, x: Any) -> Any:
        for power in range(LANES.bit_length() - 1):
            x = builder.fadd(x, shifted(builder, x, 2**power))
        return shifted(builder, x, 1)

    return _on_vectors(emit, vector)


@intrinsic(prefer_literal=True)
def straddle(_typing: Any, lower: Any, upper: Any, start: Any) -> Any:
    """`LANES` numbers from `start` on, of `lower` followed by `upper`. `start` is a constant."""
    if not (lower == upper == _vector and isinstance(start, types.IntegerLiteral)):
        return None
    sources = ir.Constant(_INTEGERS, [start.literal_value + lane for lane in range(LANES)])

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.shuffle_vector(values[0], values[1], sources)

    return _vector(lower, upper, start), emit


@intrinsic
def lane_max(_typing: Any, vector: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        return _fold(builder, x, lambda a, b: _maximum(builder, a, b))

    return _on_vectors(emit, vector, result=types.float32)


def _overload_operator(symbol: Any, function: Any) -> None:
    @overload(symbol)
    def _implement(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Numba compares this signature, annotations included, with the lambda's.
        return (lambda a, b: function(a, b)) if a == b == _vector else None


_overload_operator(operator.add, add)
_overload_operator(operator.sub, subtract)
_overload_operator(operator.mul, multiply)


def _mxcsr(builder: Any, instruction: str, slot: Any) -> None:
    pointer = builder.bitcast(slot, cgutils.voidptr_t)
    _call(builder, f"llvm.x86.sse.{instruction}", ir.VoidType(), pointer)


def _read_float_mode(builder: Any) -> Any:
    if _X86:
        slot = cgutils.alloca_once(builder, _INT32)
        _mxcsr(builder, "stmxcsr", slot)
        return builder.zext(builder.load(slot), _INT64)
    return _call(builder, "llvm.aarch64.get.fpcr", _INT64) if _ARM else _INT64(0)


def _write_float_mode(builder: Any, mode: Any) -> None:
    if _X86:
        _mxcsr(builder, "ldmxcsr", cgutils.alloca_once_value(builder, builder.trunc(mode, _INT32)))
    elif _ARM:
        _call(builder, "llvm.aarch64.set.fpcr", ir.VoidType(), mode)


@intrinsic
def flush_denormals(_typing: Any) -> Any:
    """Make this thread treat denormals, which are slow, as zero. Returns the mode it had.

    Pass that to `restore_denormals` on every way out of the kernel.
    """

    def emit(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        mode = _read_float_mode(builder)
        _write_float_mode(builder, builder.or_(mode, _INT64(_FLUSH_BITS)))
        return mode

    return types.int64(), emit


@intrinsic
def restore_denormals(_typing: Any, mode: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        _write_float_mode(builder, values[0])
        return context.get_dummy_value()

    return types.void(types.int64), emit
