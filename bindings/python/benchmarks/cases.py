"""The problems of the comparison, each with a NumPy or client `fun`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Outcome:
    # A row for each output time.
    states: np.ndarray
    # What the solver has counted.
    work: dict[str, int]
    # Which linear solvers it has chosen.
    report: str = ""


# Solves a case at a tolerance.
Method = Callable[["Case", float], Outcome]


@dataclass(frozen=True)
class Case:
    fun: Callable[[float, np.ndarray], Any]
    y0: np.ndarray
    # The errors are taken at these times, and the last is the end.
    times: np.ndarray
    # atol over rtol, for all unknowns or for each.
    floor: float | np.ndarray
    supplied: dict[str, Any] = field(default_factory=dict)
    # The tolerance of the reference, which the rounding in `fun` must allow.
    reference_rtol: float = 1e-11
    # How far the Jacobian reaches from its diagonal, which a peer is told.
    bandwidth: int | None = None
    # The way in which the model's own users solve it, at a tolerance.
    own: Method | None = None
    # Other ways of theirs.
    rivals: dict[str, Method] = field(default_factory=dict)
    # Gives a reference that owes nothing to limm.
    truth: Callable[["Case"], np.ndarray] | None = None
    # Measures of states against the reference, in place of the largest scaled error.
    errors: dict[str, Callable[[np.ndarray, np.ndarray], float]] = field(default_factory=dict)


def gray_scott(n: int = 128) -> Case:
    def laplacian(w: np.ndarray) -> np.ndarray:
        around = np.roll(w, 1, 0) + np.roll(w, -1, 0) + np.roll(w, 1, 1) + np.roll(w, -1, 1)
        return n**2 * (around - 4 * w)

    def fun(t: float, state: np.ndarray) -> np.ndarray:
        u, v = state.reshape(2, n, n)
        reaction = u * v * v
        du = 0.2 * laplacian(u) - reaction + 0.04 * (1 - u)
        dv = 0.1 * laplacian(v) + reaction - 0.1 * v
        return np.concatenate([du.ravel(), dv.ravel()])

    y, x = np.mgrid[:n, :n] / n - 0.5
    y0 = np.ravel([1 - np.exp(-150 * (x**2 + y**2)), np.exp(-150 * (x**2 + 2 * y**2))])
    ring = sparse.diags_array([1.0] * 5, offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n))
    stencil, point = sparse.kronsum(ring, ring), sparse.eye_array(n * n)
    pattern = sparse.block_array([[stencil, point], [point, stencil]], format="csc")
    return Case(fun, y0, np.array([0.002, 0.02, 0.2, 0.5, 1, 2]), 1, {"jac_sparsity": pattern})


def fipy() -> Case:
    from examples.with_fipy import Diffusion

    model = Diffusion(48)
    times = np.array([0.001, 0.01, 0.1, 0.3, 0.6, 1])
    return Case(model, model.start, times, 1, {"jac_sparsity": model.pattern})


def cantera() -> Case:
    """Hydrogen ignites in air at constant pressure, by GRI-Mech 3.0."""
    import cantera as ct

    gas = ct.Solution("gri30.yaml")
    gas.TPX = 1001, ct.one_atm, "H2:2, O2:1, N2:4"

    def fun(t: float, y: np.ndarray) -> np.ndarray:
        gas.set_unnormalized_mass_fractions(y[1:])
        gas.TP = y[0], ct.one_atm
        rates, density = gas.net_production_rates, gas.density
        heating = -np.dot(gas.partial_molar_enthalpies, rates) / (density * gas.cp)
        return np.hstack([heating, rates * gas.molecular_weights / density])

    return Case(fun, np.hstack([gas.T, gas.Y]), np.linspace(0, 1e-3, 11)[1:], 1e-6)


def robertson() -> Case:
    def fun(t: float, y: np.ndarray) -> np.ndarray:
        slow, fast, fastest = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return np.array([fast - slow, slow - fast - fastest, fastest])

    return Case(fun, np.array([1.0, 0, 0]), np.logspace(-2, 8, 6), 1e-4)
