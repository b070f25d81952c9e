"""Eight float32 numbers in registers, on any CPU: a distribution over eight states, say.

`+`, `-`, `*` and `/` work on two octets. Like those of `vectors`, these functions exist only inside
compiled code, take a flat index into a C-contiguous array, and do not check bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from molrec_dist.compute.vectors import emit_log2, emit_polynomial

SIZE = 8

_INT32 = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), SIZE), ir.VectorType(_INT32, SIZE)
_MANTISSA_BITS = 23


class _Octet(types.Type):
    def __init__(self) -> None:
        super().__init__(name="octet")


_octet = _Octet()


@register_model(_Octet)
class _OctetModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Octet) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * SIZE)


def _pick(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    chosen = list(lanes)
    mask = ir.Constant(ir.VectorType(_INT32, len(chosen)), chosen)
    return builder.shuffle_vector(first, second, mask)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _across(builder: Any, octet: Any, combine: Callable[[Any, Any, Any], Any]) -> Any:
    for apart in (4, 2, 1):
        partners = _pick(builder, octet, octet, (lane ^ apart for lane in range(SIZE)))
        octet = combine(builder, octet, partners)
    return octet


def _on_octets(emit: Callable[..., Any], *operands: Any, result: Any = _octet) -> Any:
    if any(operand != _octet for operand in operands):
        return None
    return result(*operands), lambda _context, builder, _signature, values: emit(builder, *values)


def _holds_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float32, "C")


def _place(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    start = builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
    return builder.bitcast(start, _FLOATS.as_pointer())


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """`array.flat[index : index + 8]`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_place(context, builder, array, *values), align=4)

    return (_octet(array, types.intp), emit) if _holds_floats(array) else None


@intrinsic
def gather(_typing: Any, array: Any, index: Any, stride: Any) -> Any:
    """`array.flat[index : index + 8 * stride : stride]`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        octet, at = _floats(0), values[1]
        for lane in range(SIZE):
            number = builder.load(builder.gep(data, [at]))
            octet = builder.insert_element(octet, number, _INT32(lane))
            at = builder.add(at, values[2])
        return octet

    return (_octet(array, types.intp, types.intp), emit) if _holds_floats(array) else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, octet: Any) -> Any:
    """`array.flat[index : index + 8] = octet`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _place(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    is_writable = _holds_floats(array) and array.mutable
    return (types.void(array, types.intp, _octet), emit) if is_writable else None


@intrinsic
def repeat(_typing: Any, number: Any) -> Any:
    """Eight of one number."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(_floats(0), values[0], _INT32(0))
        return _pick(builder, first, first, [0] * SIZE)

    return _octet(types.float32), emit


@intrinsic
def item(_typing: Any, octet: Any, lane: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float32(_octet, types.int32), emit


@intrinsic
def maximum(_typing: Any, a: Any, b: Any) -> Any:
    return _on_octets(_larger, a, b)


@intrinsic
def total(_typing: Any, octet: Any) -> Any:
    """Their sum, eight times."""
    return _on_octets(lambda ops, x: _across(ops, x, ir.IRBuilder.fadd), octet)


@intrinsic
def largest(_typing: Any, octet: Any) -> Any:
    """The largest of them, eight times."""
    return _on_octets(lambda ops, x: _across(ops, x, _larger), octet)


@intrinsic
def exp(_typing: Any, power: Any) -> Any:
    """To a relative error of 1e-5, for powers from -86 to 86 only."""
    series = [math.log(2) ** order / math.factorial(order) for order in range(6, -1, -1)]

    def emit(builder: Any, x: Any) -> Any:
        bits = builder.fmul(x, _floats(1 / math.log(2)))
        rounding = ir.FunctionType(_FLOATS, [_FLOATS])
        rint = cgutils.get_or_insert_function(builder.module, rounding, "llvm.rint.v8f32")
        whole = builder.call(rint, [bits])
        value = emit_polynomial(builder, builder.fsub(bits, whole), series)
        exponent = builder.shl(builder.fptosi(whole, _INTEGERS), _INTEGERS(_MANTISSA_BITS))
        return builder.bitcast(builder.add(builder.bitcast(value, _INTEGERS), exponent), _FLOATS)

    return _on_octets(emit, power)


@intrinsic
def log(_typing: Any, octet: Any) -> Any:
    """To a relative error of 1e-6, for positive, finite numbers only."""
    return _on_octets(lambda ops, x: ops.fmul(emit_log2(ops, x), _floats(math.log(2))), octet)


@intrinsic
def times(_typing: Any, octet: Any, matrix: Any) -> Any:
    """`octet @ matrix`, of which there are 8 x 8."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        terms = []
        for row in range(SIZE):
            start = context.get_constant(types.intp, row * SIZE)
            numbers = builder.load(_place(context, builder, matrix, values[1], start), align=4)
            terms.append(builder.fmul(_pick(builder, values[0], values[0], [row] * SIZE), numbers))
        while len(terms) > 1:
            terms = [builder.fadd(*pair) for pair in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return (_octet(_octet, matrix), emit) if _holds_floats(matrix) else None


@intrinsic
def lane_sums(_typing: Any, vectors: Any) -> Any:
    """The `lane_sum` of each of a tuple of eight `vectors`, in a third of the operations."""

    def halve(builder: Any, first: Any, second: Any) -> Any:
        lanes = range(2 * first.type.count)
        return builder.fadd(*(_pick(builder, first, second, lanes[odd::2]) for odd in (0, 1)))

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, values[0])
        while parts[0].type.count < SIZE:
            parts = [_pick(builder, x, x.type(None), range(2 * x.type.count)) for x in parts]
        while len(parts) > 1:
            parts = [halve(builder, *pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
        sums = parts[0]
        while (count := sums.type.count) > SIZE:
            sums = _pick(builder, halve(builder, sums, sums), sums, range(count // 2))
        return sums

    is_eight = isinstance(vectors, types.UniTuple) and len(vectors) == SIZE
    return (_octet(vectors), emit) if is_eight else None


def _overload_operator(symbol: Any, instruction: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_typing: Any, a: Any, b: Any) -> Any:
        return _on_octets(instruction, a, b)

    @overload(symbol)
    def _implement(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda a, b: apply(a, b)) if a == b == _octet else None


_overload_operator(operator.add, ir.IRBuilder.fadd)
_overload_operator(operator.sub, ir.IRBuilder.fsub)
_overload_operator(operator.mul, ir.IRBuilder.fmul)
_overload_operator(operator.truediv, ir.IRBuilder.fdiv)
