"""How kernels are compiled: cached on disk, without the GIL, with IEEE infinities."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from geasi_dolfinx.version import VERSION

# The full fast-math set would assume away the infinity that marks an unreached vertex.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,  # No kernel allocates, and counting references to arrays costs a quarter.
    "no_cfunc_wrapper": True,  # It would be compiled, with all that is inlined, a second time.
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "arcp"},
}

# Numba compiles a function anew for each integer type, so callers widen their indices first.
as_index = cast(Callable[[Any], int], np.int64)


@cache
def _sources_digest() -> str:
    """A short hash of the release's number, and of every file that holds compiled code."""
    texts = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    compiled = (text for text in texts if b"geasi_dolfinx.jit" in text or b"numba" in text)
    return hashlib.sha256(b"".join([VERSION.encode(), *compiled])).hexdigest()[:12]


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that Python calls."""
    # Numba names a cached kernel by this, and would not notice a change to a helper's file.
    function.__qualname__ += f"_{_sources_digest()}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(F, numba.njit(**_OPTIONS)(function))


def helper[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that only kernels call. It is inlined, and cached with its caller."""
    compile_ = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(F, compile_(function))


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, word(0), word(3), word(1)])  # Read, keep, data.

    return numba.void(array, numba.int64), generate


# prefetch(array, flat_index) asks the processor to load an element that a kernel needs soon.
prefetch = cast(Callable[[Any, int], None], _prefetch)
