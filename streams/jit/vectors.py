"""Arithmetic that is written directly in LLVM's vector instructions."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def weigh_rows(_: Any, out: Any, ring: Any, taps: Any, oldest: Any, column: Any, lanes: Any) -> Any:
    """The weighted sum of the rows from `oldest` on, for `lanes` channels in one vector. Returns `lanes`.

    Left to itself, LLVM keeps the sums in memory, and takes rows this short one channel at a time. The taps are
    symmetric, so each pass takes a row from either end.
    """
    group = ir.VectorType(ir.FloatType(), lanes.literal_value)

    def emit(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        out, ring, taps = (context.make_array(signature.args[k])(context, b, arguments[k]) for k in range(3))
        oldest, column, (rows, width) = arguments[3], arguments[4], cgutils.unpack_tuple(b, ring.shape)
        one, everywhere = rows.type(1), ir.VectorType(ir.IntType(32), group.count)(None)

        def row(age: Any) -> Any:
            at = b.add(b.mul(b.and_(b.add(oldest, age), b.sub(rows, one)), width), column)
            return b.load(b.bitcast(b.gep(ring.data, [at]), group.as_pointer()), align=4)

        def add(values: Any, age: Any) -> None:
            tap = b.insert_element(group(None), b.load(b.gep(taps.data, [age])), rows.type(0))
            b.store(b.fadd(b.load(total), b.fmul(values, b.shuffle_vector(tap, tap, everywhere))), total)

        total, half = cgutils.alloca_once_value(b, group(None)), b.lshr(taps.nitems, one)
        with cgutils.for_range(b, half) as age:
            add(b.fadd(row(age.index), row(b.sub(b.sub(taps.nitems, one), age.index))), age.index)
        with b.if_then(b.trunc(taps.nitems, ir.IntType(1))):
            add(row(half), half)
        b.store(b.load(total), b.bitcast(b.gep(out.data, [column]), group.as_pointer()), align=4)
        return rows.type(group.count)

    return numba.types.intp(out, ring, taps, numba.types.intp, numba.types.intp, lanes), emit
