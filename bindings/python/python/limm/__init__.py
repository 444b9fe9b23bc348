"""Linearly implicit multistep methods for large stiff systems ``M y' = f(t, y)``.

`LIMM` is a method for `scipy.integrate.solve_ivp`. `solve` does a whole run in one call, with
states of any shape, and `Solver` does one under your control. `gradient` differentiates a loss by
the adjoint method. `Options` lists the keywords of these three, among them those for
``d/dt q(t, y) = f(t, y)`` and ``F(t, y, y') = 0``.

>>> import limm
>>> solution = limm.solve(lambda t, y: -y, (0, 1), [1.0])
>>> round(float(solution.y[-1, 0]), 4)
0.3679
"""

from ._check import check_derivatives
from ._errors import IntegrationError, SolverWarning
from ._events import Event, Occurrence
from ._gradient import Gradient, gradient
from ._ivp import LIMM
from ._native import __version__
from ._options import Options
from ._sensitivity import Sensitivity
from ._solution import Solution
from ._solver import Solver, solve

__all__ = [
    "LIMM",
    "Event",
    "Gradient",
    "IntegrationError",
    "Occurrence",
    "Options",
    "Sensitivity",
    "Solution",
    "Solver",
    "SolverWarning",
    "__version__",
    "check_derivatives",
    "gradient",
    "solve",
]
