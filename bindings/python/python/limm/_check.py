"""Testing the user's derivatives."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _native
from ._equations import Equations
from ._errors import public_errors
from ._options import Options, given

if TYPE_CHECKING:
    from typing_extensions import Unpack


def check_derivatives(fun: Any, t: float, y: ArrayLike, **options: Unpack[Options]) -> list[str]:
    """Compare `jac`, `jac_sparsity` and `jvp` with differences of `fun` at ``(t, y)``.

    Choose a state at which `fun` is smooth and its terms do not vanish.

    Returns
    -------
    list of str
        A sentence for each wrong entry, for up to 20 of each derivative.
    """
    equations = Equations(fun, t, y, given(options))
    with public_errors():
        return _native.check_derivatives(equations, t, equations.y0)
