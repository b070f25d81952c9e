"""Two positive numbers in the room of one float32, for tables that would outgrow the cache.

Each keeps float32's range, and is right to a relative 2**-8.
"""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from molrec_dist.compute.intrinsics import INT32
from molrec_dist.compute.vectors import LANES

_INTEGERS = ir.VectorType(INT32, LANES)


def _each(bits: int) -> Any:
    return _INTEGERS([bits] * LANES)


@intrinsic
def pack(_typing: Any, first: Any, second: Any) -> Any:
    """A vector that is itself nearly `first`, and holds `second` in its least bits."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        half = _each(2**15)
        low = builder.lshr(builder.add(builder.bitcast(y, _INTEGERS), half), _each(16))
        # The upper bits that bring the whole nearest to `first`.
        high = builder.add(builder.sub(builder.bitcast(x, _INTEGERS), low), half)
        return builder.bitcast(builder.or_(builder.and_(high, _each(-(2**16))), low), x.type)

    return first.apply(emit, first, second)


@intrinsic
def second(_typing: Any, pair: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(x, _INTEGERS), _each(16)), x.type)

    return pair.apply(emit, pair)
