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
from numba.extending import intrinsic

from molrec_dist.compute import intrinsics
from molrec_dist.compute.intrinsics import INT32, Lanes, call, fold, pick


def _host_lanes() -> int:
    chosen = numba.config.CPU_FEATURES
    features = (get_host_cpu_features() if chosen is None else chosen).split(",")
    return 16 if "+avx512f" in features else 8 if "+avx" in features else 4


LANES = _host_lanes()

_vector = Lanes("vector", types.float32, LANES)
_INT64, _FLOATS = ir.IntType(64), _vector.llvm
_INTEGERS = ir.VectorType(INT32, LANES)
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


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return call(builder, f"llvm.fmuladd.v{a.type.count}f32", a.type, a, b, c)


def emit_polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """For a vector of any width. `coefficients` are from the highest power down."""
    value = x.type(coefficients[0])
    for coefficient in coefficients[1:]:
        value = _fma(builder, value, x, x.type(coefficient))
    return value


def emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _constant(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * LANES)


def _across(combine: Callable[[Any, Any, Any], Any], vector: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        return builder.extract_element(fold(builder, x, combine), INT32(0))

    return _vector.apply(emit, vector, result=types.float32)


load, store = intrinsics.loading(_vector), intrinsics.storing(_vector)
broadcast = intrinsics.broadcasting(_vector)
add = intrinsics.lane_by_lane(_vector, ir.IRBuilder.fadd, operator.add)
subtract = intrinsics.lane_by_lane(_vector, ir.IRBuilder.fsub, operator.sub)
multiply = intrinsics.lane_by_lane(_vector, ir.IRBuilder.fmul, operator.mul)
divide = intrinsics.lane_by_lane(_vector, ir.IRBuilder.fdiv)


@intrinsic
def fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, rounded once where the CPU can."""
    return _vector.apply(_fma, a, b, c)


@intrinsic
def maximum(_typing: Any, a: Any, b: Any) -> Any:
    """The larger in each lane; `b` where either is NaN."""
    return _vector.apply(emit_maximum, a, b)


@intrinsic
def minimum(_typing: Any, a: Any, b: Any) -> Any:
    """The smaller in each lane; `b` where either is NaN."""
    return _vector.apply(lambda ops, x, y: ops.select(ops.fcmp_ordered("<", x, y), x, y), a, b)


@intrinsic
def where_greater(_typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `a > b`, and `otherwise` in the rest."""

    def emit(builder: Any, x: Any, y: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", x, y), *choices)

    return _vector.apply(emit, a, b, then, otherwise)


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

    return _vector.apply(emit, power)


def emit_log2(builder: Any, x: Any) -> Any:
    """The instructions of `log2`, for a vector of any width."""
    floats, integers = x.type, ir.VectorType(INT32, x.type.count)
    bits, width, one = builder.bitcast(x, integers), integers(23), floats(1.0)
    exponent = builder.ashr(builder.sub(bits, integers(_ROOT_HALF_BITS)), width)
    near_one = builder.bitcast(builder.sub(bits, builder.shl(exponent, width)), floats)
    z = builder.fdiv(builder.fsub(near_one, one), builder.fadd(near_one, one))
    series = emit_polynomial(builder, builder.fmul(z, z), _LOG2_SERIES)
    return _fma(builder, series, z, builder.sitofp(exponent, floats))


@intrinsic
def log2(_typing: Any, number: Any) -> Any:
    """The logarithm to base 2 of positive, normal numbers, to the precision of float32."""
    return _vector.apply(emit_log2, number)


@intrinsic
def lane_sum(_typing: Any, vector: Any) -> Any:
    return _across(ir.IRBuilder.fadd, vector)


@intrinsic
def sums_before(_typing: Any, vector: Any) -> Any:
    """In each lane, the sum of the lanes before it."""

    def shifted(builder: Any, x: Any, by: int) -> Any:
        sources = [lane - by if lane >= by else LANES for lane in range(LANES)]
        return pick(builder, x, _constant(0), sources)

    def emit(builder: Any, x: Any) -> Any:
        for power in range(LANES.bit_length() - 1):
            x = builder.fadd(x, shifted(builder, x, 2**power))
        return shifted(builder, x, 1)

    return _vector.apply(emit, vector)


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
    return _across(emit_maximum, vector)


def _mxcsr(builder: Any, instruction: str, slot: Any) -> None:
    pointer = builder.bitcast(slot, cgutils.voidptr_t)
    call(builder, f"llvm.x86.sse.{instruction}", ir.VoidType(), pointer)


def _read_float_mode(builder: Any) -> Any:
    if _X86:
        slot = cgutils.alloca_once(builder, INT32)
        _mxcsr(builder, "stmxcsr", slot)
        return builder.zext(builder.load(slot), _INT64)
    return call(builder, "llvm.aarch64.get.fpcr", _INT64) if _ARM else _INT64(0)


def _write_float_mode(builder: Any, mode: Any) -> None:
    if _X86:
        _mxcsr(builder, "ldmxcsr", cgutils.alloca_once_value(builder, builder.trunc(mode, INT32)))
    elif _ARM:
        call(builder, "llvm.aarch64.set.fpcr", ir.VoidType(), mode)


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
