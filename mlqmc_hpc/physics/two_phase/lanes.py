"""Vectors of a few samples for the transport, and what it needs beyond the linear solver's arithmetic on them."""

from typing import Any

from llvmlite import ir
from numba.core import types

from mlqmc_hpc.linear.native.lanes import INDEX, Vector, as_vector, intrinsic

# A cell takes as many steps as its fastest lane needs, so wider vectors waste more than they gain.
WIDTH = 4
SAMPLES = Vector(types.float64, WIDTH)


@intrinsic
def as_vectors(_context: Any, array: Any) -> Any:
    """A pointer to the vectors of a contiguous array that is aligned to a whole vector."""
    result = types.CPointer(SAMPLES)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, context.get_value_type(result))

    return result(array), generate


def _chooser(comparison: str) -> Any:
    def choose(_context: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            other = as_vector(context, builder, values[1], second, SAMPLES)
            return builder.select(builder.fcmp_ordered(comparison, values[0], other), values[0], other)

        return SAMPLES(first, second), generate

    return intrinsic(choose)


larger, smaller = _chooser(">"), _chooser("<")


@intrinsic
def interpolate(_context: Any, table: Any, position: Any) -> Any:
    """The value at a fractional index of a table in each lane, and the rise over the interval that holds it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries, where = values
        indices = builder.fptosi(where, ir.VectorType(INDEX, WIDTH))
        low = high = where.type(ir.Undefined)
        for lane in map(INDEX, range(WIDTH)):
            entry = builder.gep(entries, [builder.extract_element(indices, lane)])
            low = builder.insert_element(low, builder.load(entry), lane)
            high = builder.insert_element(high, builder.load(builder.gep(entry, [INDEX(1)])), lane)
        rise = builder.fsub(high, low)
        share = builder.fsub(where, builder.sitofp(indices, where.type))
        value = builder.fadd(low, builder.fmul(rise, share))
        return context.make_tuple(builder, signature.return_type, [value, rise])

    return types.UniTuple(SAMPLES, 2)(table, position), generate
