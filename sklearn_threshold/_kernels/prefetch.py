"""A hint to the processor, which numba does not offer."""

from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

AHEAD = 24


def _define_prefetch(typing_context: Any, address: Any) -> Any:
    """Ask the processor for an address early; rows in sorted order miss the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))
        # A read, to be kept in every level of the cache, of data.
        flags = [context.get_constant(types.int32, flag) for flag in (0, 3, 1)]
        kind = cgutils.ir.FunctionType(
            cgutils.ir.VoidType(), [value.type for value in (pointer, *flags)]
        )
        function = cgutils.get_or_insert_function(
            builder.module, kind, "llvm.prefetch.p0"
        )
        builder.call(function, [pointer, *flags])

    return types.void(types.intp), generate


# Uncompiled, as when coverage is measured, the hint does nothing.
prefetch: Any = int if numba.config.DISABLE_JIT else intrinsic(_define_prefetch)  # type: ignore[attr-defined]
