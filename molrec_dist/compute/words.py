"""Searching rows of int64 by their bits, and fetching memory before it is needed.

As in `vectors`, all is portable LLVM, exists only inside compiled code, and checks no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from molrec_dist.compute.intrinsics import INT32, call, pick

# A cache line of them.
WORDS = 8

_INT64 = ir.IntType(64)
_LINE = ir.VectorType(_INT64, WORDS)


def _element(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


@intrinsic
def matching(_typing: Any, array: Any, index: Any, mask: Any, value: Any) -> Any:
    """Bit k says whether `array[index + k] & mask == value`, for k below `WORDS`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        def everywhere(number: Any) -> Any:
            first = builder.insert_element(_LINE(None), number, INT32(0))
            return pick(builder, first, first, [0] * WORDS)

        address = _element(context, builder, array, *values[:2])
        line = builder.load(builder.bitcast(address, _LINE.as_pointer()), align=8)
        masked = builder.and_(line, everywhere(values[2]))
        found = builder.icmp_signed("==", masked, everywhere(values[3]))
        return builder.zext(builder.bitcast(found, ir.IntType(WORDS)), _INT64)

    fits = array.dtype == types.int64 and array.layout == "C"
    return (types.int64(array, types.intp, types.int64, types.int64), emit) if fits else None


@intrinsic
def count_ones(_typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _c, builder, _s, values: builder.ctpop(values[0])


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start to bring `array.flat[index]` into the cache. No index is an error."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = builder.bitcast(_element(context, builder, array, *values), cgutils.voidptr_t)
        # To be read, kept in the second cache, which takes more requests than the first; and data.
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT32(0), INT32(2), INT32(1))
        return context.get_dummy_value()

    return types.void(array, types.intp), emit
