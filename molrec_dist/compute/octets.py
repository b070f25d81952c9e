"""Eight float32 numbers in registers, on any CPU: a distribution over eight states, say.

`+`, `-`, `*` and `/` work on two octets. Like those of `vectors`, these functions exist only inside
compiled code, take a flat index into a C-contiguous array, and do not check bounds.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from molrec_dist.compute import intrinsics
from molrec_dist.compute.intrinsics import INT32, Lanes, call, fold, pick
from molrec_dist.compute.vectors import emit_log2, emit_maximum, emit_polynomial

SIZE = 8

_octet = Lanes("octet", types.float32, SIZE)
_FLOATS, _INTEGERS = _octet.llvm, ir.VectorType(INT32, SIZE)
_MANTISSA_BITS = 23

load, store = intrinsics.loading(_octet), intrinsics.storing(_octet)
broadcast = intrinsics.broadcasting(_octet)
maximum = intrinsics.lane_by_lane(_octet, emit_maximum)
intrinsics.lane_by_lane(_octet, ir.IRBuilder.fadd, operator.add)
intrinsics.lane_by_lane(_octet, ir.IRBuilder.fsub, operator.sub)
intrinsics.lane_by_lane(_octet, ir.IRBuilder.fmul, operator.mul)
intrinsics.lane_by_lane(_octet, ir.IRBuilder.fdiv, operator.truediv)


@intrinsic
def gather(_typing: Any, array: Any, index: Any, stride: Any) -> Any:
    """`array.flat[index : index + 8 * stride : stride]`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        octet, at = _FLOATS(None), values[1]
        for lane in range(SIZE):
            number = builder.load(builder.gep(data, [at]))
            octet = builder.insert_element(octet, number, INT32(lane))
            at = builder.add(at, values[2])
        return octet

    return (_octet(array, types.intp, types.intp), emit) if _octet.fits(array) else None


@intrinsic
def item(_typing: Any, octet: Any, lane: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float32(_octet, types.int32), emit


@intrinsic
def total(_typing: Any, octet: Any) -> Any:
    """Their sum, eight times."""
    return _octet.apply(lambda ops, x: fold(ops, x, ir.IRBuilder.fadd), octet)


@intrinsic
def largest(_typing: Any, octet: Any) -> Any:
    """The largest of them, eight times."""
    return _octet.apply(lambda ops, x: fold(ops, x, emit_maximum), octet)


@intrinsic
def exp(_typing: Any, power: Any) -> Any:
    """To a relative error of 1e-5, for powers from -86 to 86 only."""
    series = [math.log(2) ** order / math.factorial(order) for order in range(6, -1, -1)]

    def emit(builder: Any, x: Any) -> Any:
        bits = builder.fmul(x, _FLOATS(1 / math.log(2)))
        whole = call(builder, "llvm.rint.v8f32", _FLOATS, bits)
        value = emit_polynomial(builder, builder.fsub(bits, whole), series)
        exponent = builder.shl(builder.fptosi(whole, _INTEGERS), _INTEGERS(_MANTISSA_BITS))
        return builder.bitcast(builder.add(builder.bitcast(value, _INTEGERS), exponent), _FLOATS)

    return _octet.apply(emit, power)


@intrinsic
def log(_typing: Any, octet: Any) -> Any:
    """To a relative error of 1e-6, for positive, finite numbers only."""
    return _octet.apply(lambda ops, x: ops.fmul(emit_log2(ops, x), _FLOATS(math.log(2))), octet)


@intrinsic
def times(_typing: Any, octet: Any, matrix: Any) -> Any:
    """`octet @ matrix`, of which there are 8 x 8."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        terms = []
        for row in range(SIZE):
            start = context.get_constant(types.intp, row * SIZE)
            numbers = builder.load(
                _octet.address(context, builder, matrix, values[1], start), align=4
            )
            terms.append(builder.fmul(pick(builder, values[0], values[0], [row] * SIZE), numbers))
        while len(terms) > 1:
            terms = [builder.fadd(*pair) for pair in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return (_octet(_octet, matrix), emit) if _octet.fits(matrix) else None


@intrinsic
def lane_sums(_typing: Any, vectors: Any) -> Any:
    """The `lane_sum` of each of a tuple of eight `vectors`, in a third of the operations."""

    def halve(builder: Any, first: Any, second: Any) -> Any:
        lanes = range(2 * first.type.count)
        return builder.fadd(*(pick(builder, first, second, lanes[odd::2]) for odd in (0, 1)))

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, values[0])
        while parts[0].type.count < SIZE:
            parts = [pick(builder, x, x.type(None), range(2 * x.type.count)) for x in parts]
        while len(parts) > 1:
            parts = [halve(builder, *pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
        sums = parts[0]
        while (count := sums.type.count) > SIZE:
            sums = pick(builder, halve(builder, sums, sums), sums, range(count // 2))
        return sums

    is_eight = isinstance(vectors, types.UniTuple) and len(vectors) == SIZE
    return (_octet(vectors), emit) if is_eight else None
