"""Testing the user's derivatives."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _native
from ._equations import Equations
from ._errors import public_errors
from ._form import initial_slope
from ._layout import Array
from ._matrices import is_function
from ._options import Options, given

if TYPE_CHECKING:
    from typing_extensions import Unpack


def check_derivatives(fun: Any, t: float, y: ArrayLike, **options: Unpack[Options]) -> list[str]:
    """Compare `jac`, `jac_sparsity` and `jvp` with differences of `fun` at ``(t, y)``.

    Choose a state at which `fun` is smooth and its terms do not vanish. With `implicit`, the
    derivatives are those at ``yp = yp0``.

    Returns
    -------
    list of str
        A sentence for each wrong entry, for up to 20 of each derivative.
    """
    chosen = given(options)
    equations = Equations(fun, t, y, chosen)
    slope = initial_slope(chosen, equations.layout)
    if slope is not None:
        # The core would check at a slope of zero, where the terms in y' vanish.
        yp = equations.layout.shaped(slope)
        kept = {name: chosen[name] for name in chosen.keys() - {"implicit", "yp0"}}
        fixed = {name: at_slope(kept[name], yp) for name in kept.keys() & {"jac", "jvp"}}
        equations = Equations(at_slope(fun, yp), t, y, kept | fixed)
    with public_errors():
        return _native.check_derivatives(equations, t, equations.y0)


def at_slope(function: Any, yp: Array) -> Any:
    """Fix the third argument of a function. A constant matrix stays as it is."""
    if not is_function(function):
        return function
    return lambda t, y, *more: function(t, y, yp.copy(), *more)
