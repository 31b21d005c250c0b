"""A numba type for LANES numbers that are computed on together.

It maps straight to LLVM's vector type. Kernels therefore read like scalar code for one sample, and are vectorised on
any processor without relying on the compiler's heuristics.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

from mlqmc_hpc.linear.native.layout import LANES

# Type checkers do not know that callers leave out the first parameter of an intrinsic.
intrinsic: Any = extending.intrinsic

INDEX = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int = LANES) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.width))


def _keep_small(builder: Any) -> None:
    """Loops over vectors gain nothing from unrolling, and it would take most of the time to compile them."""
    builder.function.attributes.add("optsize")


def as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    _keep_small(builder)
    target = context.get_value_type(wanted)
    if given == wanted:
        return value
    if isinstance(given, Vector):
        return (builder.fpext if wanted.dtype == types.float64 else builder.fptrunc)(value, target)
    first = builder.insert_element(target(ir.Undefined), context.cast(builder, value, given, wanted.dtype), INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INDEX, wanted.width)([0] * wanted.width))


def _define(operations: tuple[Any, ...], instruction: str) -> None:
    """Arithmetic in the wider precision of two vectors. A scalar takes the precision of the vector."""

    def result(left: Any, right: Any) -> Any:
        vectors = [operand for operand in (left, right) if isinstance(operand, Vector)]
        return max(vectors, key=lambda vector: vector.dtype.bitwidth, default=None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [as_vector(context, builder, value, given, signature.return_type) for value, given in pairs]
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for operation in operations:
        type_callable(operation)(lambda _context: result)
        for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(operation, *operands)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")


@intrinsic
def scalars(_context: Any, memory: Any) -> Any:
    """A pointer to the numbers of a contiguous array, or to those of a pointer to vectors, LANES to a row."""
    result = types.CPointer(memory.dtype.dtype if isinstance(memory.dtype, Vector) else memory.dtype)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        _keep_small(builder)
        if isinstance(memory, types.Array):
            return context.make_array(memory)(context, builder, values[0]).data
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(memory), generate


@intrinsic
def vectors(_context: Any, numbers: Any) -> Any:
    """The reverse of `scalars`, for memory that is aligned to a whole vector."""
    result = types.CPointer(Vector(numbers.dtype))

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(numbers), generate


@intrinsic
def shifted(_context: Any, pointer: Any, start: Any) -> Any:
    """A pointer to entry `start`. Indices from there may be negative."""

    def generate(_c: Any, builder: Any, _signature: Any, values: Any) -> Any:
        _keep_small(builder)
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.intp), generate


@intrinsic
def like(_context: Any, pointer: Any, value: Any) -> Any:
    """A scalar or vector as a vector of the precision that the pointer holds."""
    return pointer.dtype(pointer, value), lambda context, builder, _, values: as_vector(
        context, builder, values[1], value, pointer.dtype
    )


@intrinsic
def where(_context: Any, test: Any, positive: Any, otherwise: Any) -> Any:
    """`positive` in the lanes where test > 0 and `otherwise` in the rest, which includes those where it is NaN."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        chosen = builder.fcmp_ordered(">", values[0], values[0].type(None))
        return builder.select(chosen, values[1], as_vector(context, builder, values[2], otherwise, positive))

    return positive(test, positive, otherwise), generate


@intrinsic(prefer_literal=True)
def rotated(_context: Any, vector: Any, step: Any) -> Any:
    """Lane l takes the value of lane l + step, for a constant step."""
    if not isinstance(step, types.IntegerLiteral):
        return None
    order = ir.VectorType(INDEX, LANES)([(lane + step.literal_value) % LANES for lane in range(LANES)])
    return vector(vector, step), lambda _c, builder, _s, values: builder.shuffle_vector(values[0], values[0], order)


@intrinsic
def load_lanes(_context: Any, source: Any) -> Any:
    """LANES numbers from a pointer that need not be aligned."""
    result = Vector(source.dtype)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(builder.bitcast(values[0], context.get_value_type(types.CPointer(result))), align=1)

    return result(source), generate


@intrinsic
def store_lanes(_context: Any, target: Any, vector: Any) -> Any:
    """The reverse of `load_lanes`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[1], builder.bitcast(values[0], context.get_value_type(types.CPointer(vector))), align=1)

    return types.void(target, vector), generate
