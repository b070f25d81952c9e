"""Blocks of int16, for kernels that add many short rows of small whole numbers.

As in `vectors`, all is portable LLVM, exists only inside compiled code, takes flat indices into
C-contiguous arrays, and checks no bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

BLOCK = 32

_SHORTS, _INTEGERS = (ir.VectorType(ir.IntType(bits), BLOCK) for bits in (16, 32))


class _Block(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"int16x{BLOCK}")


_block = _Block()


@register_model(_Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Block) -> None:
        super().__init__(manager, numba_type, _SHORTS)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    numbers = ir.VectorType(context.get_data_type(array_type.dtype), BLOCK)
    return builder.bitcast(builder.gep(data, [index]), numbers.as_pointer())


def _on_blocks(emit: Callable[..., Any], *operands: Any, result: Any = _block) -> Any:
    """The typing and code of an intrinsic that takes only blocks."""
    if any(operand != _block for operand in operands):
        return None
    return result(*operands), lambda _context, builder, _signature, values: emit(builder, *values)


def _lane_by_lane(name: str, *operands: Any) -> Any:
    full_name = f"llvm.{name}.v{BLOCK}i16"
    return _on_blocks(lambda builder, a, b: _call(builder, full_name, _SHORTS, a, b), *operands)


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """`array.flat[index : index + BLOCK]`, of int8 or int16."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values)
        return builder.sext(builder.load(address, align=1), _SHORTS)

    fits = array.dtype in (types.int8, types.int16) and array.layout == "C"
    return (_block(array, types.intp), emit) if fits else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, block: Any) -> Any:
    """`array.flat[index : index + BLOCK] = block`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=2)
        return context.get_dummy_value()

    fits = array.dtype == types.int16 and array.layout == "C" and array.mutable
    return (types.void(array, types.intp, _block), emit) if fits else None


@intrinsic
def broadcast(_typing: Any, number: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(_SHORTS(None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INTEGERS(None))

    return _block(types.int16), emit


@intrinsic
def add(_typing: Any, a: Any, b: Any) -> Any:
    """An overflow wraps round."""
    return _on_blocks(ir.IRBuilder.add, a, b)


@intrinsic
def subtract(_typing: Any, a: Any, b: Any) -> Any:
    """An overflow stops at the limit."""
    return _lane_by_lane("ssub.sat", a, b)


@intrinsic
def halve(_typing: Any, block: Any) -> Any:
    """Rounded down."""
    return _on_blocks(lambda builder, x: builder.ashr(x, _SHORTS([1] * BLOCK)), block)


@intrinsic
def maximum(_typing: Any, a: Any, b: Any) -> Any:
    return _lane_by_lane("smax", a, b)


@intrinsic
def minimum(_typing: Any, a: Any, b: Any) -> Any:
    return _lane_by_lane("smin", a, b)


@intrinsic
def lane_max(_typing: Any, block: Any) -> Any:
    name, short = f"llvm.vector.reduce.smax.v{BLOCK}i16", _SHORTS.element
    return _on_blocks(lambda ops, x: _call(ops, name, short, x), block, result=types.int16)


@intrinsic
def lanes_above(_typing: Any, a: Any, b: Any) -> Any:
    """In how many lanes `a > b`, and the first of them."""
    result = types.UniTuple(types.int32, 2)

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed(">", x, y), ir.IntType(BLOCK))
        first = builder.cttz(bits, cgutils.false_bit)
        return cgutils.pack_array(builder, [builder.ctpop(bits), first])

    return _on_blocks(emit, a, b, result=result)
