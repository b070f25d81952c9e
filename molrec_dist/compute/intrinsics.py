"""What `vectors`, `octets` and `blocks` share: a Numba type for an LLVM vector, and its basics."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

INT32 = ir.IntType(32)
_ELEMENTS = {types.float32: ir.FloatType(), types.int16: ir.IntType(16)}


class Lanes(types.Type):
    """So many `number`s, side by side in registers."""

    def __init__(self, name: str, number: Any, count: int) -> None:
        self.number, self.count = number, count
        super().__init__(name=f"{name}({number}x{count})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(_ELEMENTS[self.number], self.count)

    def fits(self, array: Any, *narrower: Any) -> bool:
        is_flat = isinstance(array, types.Array) and array.layout == "C"
        return is_flat and array.dtype in (self.number, *narrower)

    def apply(self, emit: Callable[..., Any], *operands: Any, result: Any = None) -> Any:
        """The typing and code of an intrinsic that takes only this type."""
        if any(operand != self for operand in operands):
            return None
        signature = (self if result is None else result)(*operands)
        return signature, lambda _context, builder, _signature, values: emit(builder, *values)

    def address(self, context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
        data = context.make_array(array_type)(context, builder, array).data
        numbers = ir.VectorType(context.get_data_type(array_type.dtype), self.count)
        return builder.bitcast(builder.gep(data, [index]), numbers.as_pointer())


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.llvm)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def pick(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    """These lanes, of those of `first` followed by those of `second`."""
    chosen = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(chosen))(chosen))


def fold(builder: Any, vector: Any, combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Combine lanes pairwise, in a fixed order, until each holds the result of all."""
    count = vector.type.count
    for power in reversed(range(count.bit_length() - 1)):
        partners = pick(builder, vector, vector, (lane ^ 2**power for lane in range(count)))
        vector = combine(builder, vector, partners)
    return vector


def loading(lanes: Lanes, *narrower: Any) -> Any:
    """`load(array, index)`, which gives the lanes from `array.flat[index]` on."""

    def load(_typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            address = lanes.address(context, builder, array, *values)
            numbers = builder.load(address, align=array.dtype.bitwidth // 8)
            return builder.sext(numbers, lanes.llvm) if array.dtype in narrower else numbers

        return (lanes(array, types.intp), emit) if lanes.fits(array, *narrower) else None

    return intrinsic(load)


def storing(lanes: Lanes) -> Any:
    """`store(array, index, vector)`, which writes them there."""

    def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            address = lanes.address(context, builder, array, *values[:2])
            builder.store(values[2], address, align=array.dtype.bitwidth // 8)
            return context.get_dummy_value()

        is_writable = lanes.fits(array) and array.mutable
        return (types.void(array, types.intp, lanes), emit) if is_writable else None

    return intrinsic(store)


def broadcasting(lanes: Lanes) -> Any:
    """`broadcast(number)`, which has that in every lane."""

    def broadcast(_typing: Any, number: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            first = builder.insert_element(lanes.llvm(None), values[0], INT32(0))
            return pick(builder, first, first, [0] * lanes.count)

        return lanes(lanes.number), emit

    return intrinsic(broadcast)


def lane_by_lane(lanes: Lanes, emit: Callable[..., Any], symbol: Any = None) -> Any:
    """An intrinsic of two operands, for which the operator `symbol` may also stand."""

    @intrinsic
    def combine(_typing: Any, a: Any, b: Any) -> Any:
        return lanes.apply(emit, a, b)

    if symbol:

        @overload(symbol)
        def _implement(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
            # Numba compares this signature, annotations included, with the lambda's.
            return (lambda a, b: combine(a, b)) if a == b == lanes else None

    return combine
