"""What the user knows of df/dy, in the forms that the core takes."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from scipy.sparse.linalg import LinearOperator

from . import _matrices as matrices
from ._caller import Caller, Latest
from ._form import initial_slope
from ._layout import Vector
from ._matrices import Entries

# A matrix with a larger share of entries is stored in full.
SPARSE_SHARE = 1 / 8

# The seconds that a function is taken to need for a dense or a sparse matrix, and for each entry.
DENSE_SECONDS = 1e-5
SPARSE_SECONDS = 2e-4
ENTRY_SECONDS = 3e-8


class Jacobian:
    """The keywords `jac`, `jac_sparsity`, `jvp` and `vjp`.

    The extension module reads the attributes.
    """

    def __init__(
        self, options: Mapping[str, Any], call: Caller, t0: float, y0: Vector, *, is_exact: bool
    ) -> None:
        """`is_exact` tells whether derivatives of the solution will rest on this."""
        jac, self._jvp, self._vjp = options.get("jac"), options.get("jvp"), options.get("vjp")
        self._call, layout = call, call.layout
        self.is_constant = jac is not None and not matrices.is_function(jac)
        self.is_approximate = bool(options.get("approximate_jac"))
        self._name = "jac" if self.is_constant else "the result of jac"
        self._function: Any = (lambda *_: jac) if self.is_constant else jac
        self.latest = Latest(
            call, self._function, partial(matrices.square, self._name, layout=layout)
        )
        slope = initial_slope(options, layout)
        first = None if jac is None else self.latest.at(t0, y0.copy(), slope)
        is_operator = isinstance(first, LinearOperator)
        self.has_values = jac is not None and not is_operator

        known = [matrices.entries(self._name, first, layout)] if self.has_values else []
        if "jac_sparsity" in options:
            mask = matrices.stored("jac_sparsity", options["jac_sparsity"], layout) != 0
            known.append(matrices.entries("jac_sparsity", mask, layout))
        count = max((len(pattern.values) for pattern in known), default=0)
        is_full = layout.size <= matrices.SMALL or count > SPARSE_SHARE * layout.size**2
        self.pattern: Entries | None = None
        if known and not (self.has_values and is_full):
            self.pattern = matrices.union(known, layout)
        self._constant = self._convert(first) if self.has_values and self.is_constant else None
        self.cost: float | None = None
        if not self.is_constant:
            self.cost = ENTRY_SECONDS * count + (SPARSE_SECONDS if self.pattern else DENSE_SECONDS)

        # The core's copy lacks a new entry until the step is over. The user's own matrix has it.
        may_grow = bool(self.has_values and self.pattern and not self.is_constant)
        multiplies = is_exact and may_grow and not self.is_approximate
        self.has_product = self._jvp is not None or is_operator or multiplies
        # The core does not pass y' to a transposed product.
        self.has_transposed_product = slope is None and (self._vjp is not None or multiplies)
        if not (is_operator or multiplies):
            self.latest.forget()

    def _convert(self, matrix: Any) -> Entries | Vector:
        convert = matrices.entries if self.pattern else matrices.dense
        return convert(self._name, matrix, self._call.layout)

    def values(self, t: float, y: Vector, slope: Vector | None) -> Entries | Vector:
        """Give the entries if there is a pattern, and else all values."""
        if self._constant is not None:
            return self._constant
        # The function may fill the very matrix that it returned last time.
        self.latest.forget()
        return self._convert(self._call(self._function, t, y, *self._call.slope_argument(slope)))

    def product(self, t: float, y: Vector, slope: Vector | None, v: Vector) -> Vector:
        """Give df/dy times v."""
        layout = self._call.layout
        if self._jvp is None:
            return matrices.apply("jac", self.latest.at(t, y, slope).dot, v, layout)
        more = *self._call.slope_argument(slope), layout.shaped(v)
        return layout.flat("the result of jvp", self._call(self._jvp, t, y, *more))

    def transposed_product(self, t: float, y: Vector, w: Vector) -> Vector:
        """Give the conjugate transpose of df/dy times w."""
        layout = self._call.layout
        if self._vjp is None:
            transposed = self.latest.at(t, y).T
            return matrices.apply("jac", lambda w: transposed.dot(w.conj()).conj(), w, layout)
        return layout.flat("the result of vjp", self._call(self._vjp, t, y, layout.shaped(w)))
