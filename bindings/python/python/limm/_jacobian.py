"""What the user knows of df/dy, in the forms that the core takes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from scipy.sparse.linalg import LinearOperator

from . import _matrices as matrices
from ._layout import Layout, Vector
from ._matrices import Entries

# A matrix with a larger share of entries is stored in full.
SPARSE_SHARE = 1 / 8

# The seconds that scipy.sparse takes to assemble any matrix, and each entry of one.
ASSEMBLY_SECONDS = 2e-4
ENTRY_SECONDS = 3e-8


class Jacobian:
    """The keywords `jac`, `jac_sparsity` and `jvp`. The extension module reads the attributes."""

    def __init__(
        self,
        options: Mapping[str, Any],
        layout: Layout,
        call: Callable[..., Any],
        start: tuple[float, Vector],
    ) -> None:
        jac, self._jvp = options.get("jac"), options.get("jvp")
        self._layout, self._call = layout, call
        self._function = jac if matrices.is_function(jac) else None
        self._name = "the result of jac" if self._function else "jac"
        first = call(jac, start[0], start[1].copy()) if self._function else jac
        if self._function or first is not None:
            first = matrices.square(self._name, first, layout)

        self.operator: matrices.LatestOperator | None = None
        if isinstance(first, LinearOperator):
            at = (lambda t, y: call(jac, t, y)) if self._function else (lambda t, y: first)
            self.operator = matrices.LatestOperator("jac", at, layout)
        self.has_values = first is not None and not self.operator
        self.has_product = bool(self._jvp is not None or self.operator)
        self.is_constant = first is not None and not self._function
        self.is_approximate = bool(options.get("approximate_jac"))

        known = [matrices.entries(self._name, first, layout)] if self.has_values else []
        if "jac_sparsity" in options:
            mask = matrices.stored("jac_sparsity", options["jac_sparsity"], layout) != 0
            known.append(matrices.entries("jac_sparsity", mask, layout))
        count = max((len(pattern.values) for pattern in known), default=0)
        is_full = layout.size <= matrices.SMALL or count > SPARSE_SHARE * layout.size**2
        self.pattern: Entries | None = None
        if known and not (self.has_values and is_full):
            self.pattern = matrices.union(known, layout)
        self.cost: float | None = None
        if self._function:
            self.cost = ENTRY_SECONDS * count + ASSEMBLY_SECONDS * (1 if self.pattern else 0.05)
        self._constant = self._convert(first) if self.has_values and self.is_constant else None

    def _convert(self, matrix: Any) -> Entries | Vector:
        convert = matrices.entries if self.pattern else matrices.dense
        return convert(self._name, matrix, self._layout)

    def values(self, t: float, y: Vector) -> Entries | Vector:
        """Give the entries if there is a pattern, and else all values."""
        if self._constant is not None:
            return self._constant
        return self._convert(self._call(self._function, t, y))

    def product(self, t: float, y: Vector, v: Vector) -> Vector:
        """Give df/dy times v."""
        if self.operator and self._jvp is None:
            return self.operator.product(t, y, v)
        product = self._call(self._jvp, t, y, self._layout.shaped(v))
        return self._layout.flat("the result of jvp", product)
