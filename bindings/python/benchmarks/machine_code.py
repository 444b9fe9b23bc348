"""CasADi's expressions in machine code, built by gcc as PyBaMM's option `compile` builds them."""

import ctypes
import hashlib
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

CACHE = Path(__file__).parent / "__pycache__"
GCC = ["gcc", "-O3", "-march=native", "-fPIC", "-shared", "-x", "c", "-", "-lm", "-o"]
ADAPTER = """
int adapted(double t, const double *y, double *out, void *data) {{
    static double work[{reals} + 1];
    static casadi_int indices[{integers} + 1];
    const double *inputs[{inputs}] = {{&t, y}};
    double *outputs[{outputs}] = {{out}};
    return {name}(inputs, outputs, indices, work, 0);
}}
"""


def library(function: Any) -> ctypes.CDLL:
    import casadi

    generator = casadi.CodeGenerator("generated")
    generator.add(function)
    source = generator.dump() + ADAPTER.format(
        name=function.name(),
        reals=function.sz_w(),
        integers=function.sz_iw(),
        inputs=function.sz_arg(),
        outputs=function.sz_res(),
    )
    path = CACHE / f"{hashlib.sha256(source.encode()).hexdigest()}.so"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        unfinished = path.with_suffix(".part")
        subprocess.run([*GCC, unfinished], input=source, text=True, check=True)
        unfinished.replace(path)
    return ctypes.CDLL(str(path))


def pointer(function: Any) -> Any:
    """Give a function of t and y with the signature of a compiled `fun`."""
    entry = library(function).adapted
    doubles = ctypes.POINTER(ctypes.c_double)
    entry.argtypes = [ctypes.c_double, doubles, doubles, ctypes.c_void_p]
    return entry


def filling(function: Any, out: np.ndarray) -> Callable[[float, np.ndarray], None]:
    """Give a Python function of t and y, which writes the stored entries of the result to `out`."""
    entry = library(function).adapted
    entry.argtypes = [ctypes.c_double] + 3 * [ctypes.c_void_p]
    target = out.ctypes.data_as(ctypes.c_void_p)
    return lambda t, y: entry(t, y.ctypes.data, target, None)
