"""Recognising a right-hand side in machine code."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from scipy import LowLevelCallable

SIGNATURE = re.compile(r"(int|void)\(double,double\*,double\*,\w+\*\)")
REMEDY = "it must be int (double t, const double *y, double *f, void *data), or return void"


@dataclass(frozen=True)
class Compiled:
    """A function whose signature is checked."""

    capsule: object
    has_status: bool
    # Their memory holds the code and its data.
    owners: tuple[object, ...]


def is_compiled(fun: object) -> bool:
    """Tell a numba cfunc, a ctypes or cffi pointer, or a LowLevelCallable."""
    return (
        hasattr(getattr(fun, "ctypes", fun), "argtypes")
        or isinstance(fun, LowLevelCallable)
        or type(fun).__module__ == "_cffi_backend"
    )


def recognise(fun: Any) -> Compiled | None:
    """Unwrap a compiled function."""
    if not is_compiled(fun):
        return None
    pointer = getattr(fun, "ctypes", fun)
    if hasattr(pointer, "argtypes"):
        if not pointer:
            raise ValueError("fun is a null pointer")
        if pointer.argtypes is None:
            raise TypeError(f"fun has no argtypes; {REMEDY}")
    wrapped: Any = pointer if isinstance(fun, LowLevelCallable) else LowLevelCallable(pointer)
    match = SIGNATURE.fullmatch(re.sub(r"\bconst\b|\s", "", wrapped.signature))
    if not match:
        raise TypeError(f"fun has the signature {wrapped.signature}; {REMEDY}")
    return Compiled(tuple.__getitem__(wrapped, 0), match[1] == "int", (fun, wrapped))
