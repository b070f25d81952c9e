"""Blocks of int16, for kernels that add many short rows of small whole numbers.

As in `vectors`, all is portable LLVM, exists only inside compiled code, takes flat indices into
C-contiguous arrays, and checks no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from molrec_dist.compute import intrinsics
from molrec_dist.compute.intrinsics import Lanes, call

BLOCK = 32

_block = Lanes("block", types.int16, BLOCK)
_SHORTS = _block.llvm


def _by_llvm(name: str) -> Any:
    full_name = f"llvm.{name}.v{BLOCK}i16"
    return intrinsics.lane_by_lane(_block, lambda ops, a, b: call(ops, full_name, _SHORTS, a, b))


# It also loads int8.
load, store = intrinsics.loading(_block, types.int8), intrinsics.storing(_block)
broadcast = intrinsics.broadcasting(_block)
maximum, minimum = _by_llvm("smax"), _by_llvm("smin")
# An overflow wraps round when adding, and stops at the limit when subtracting.
add, subtract = intrinsics.lane_by_lane(_block, ir.IRBuilder.add), _by_llvm("ssub.sat")


@intrinsic
def halve(_typing: Any, block: Any) -> Any:
    """Rounded down."""
    return _block.apply(lambda builder, x: builder.ashr(x, _SHORTS([1] * BLOCK)), block)


@intrinsic
def lane_max(_typing: Any, block: Any) -> Any:
    name, short = f"llvm.vector.reduce.smax.v{BLOCK}i16", _SHORTS.element
    return _block.apply(lambda ops, x: call(ops, name, short, x), block, result=types.int16)


@intrinsic
def lanes_above(_typing: Any, a: Any, b: Any) -> Any:
    """In how many lanes `a > b`, and the first of them."""
    result = types.UniTuple(types.int32, 2)

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed(">", x, y), ir.IntType(BLOCK))
        first = builder.cttz(bits, cgutils.false_bit)
        return cgutils.pack_array(builder, [builder.ctpop(bits), first])

    return _block.apply(emit, a, b, result=result)
