"""Models as other packages state them: Cantera's chemistry and scikit-fem's elements.

Each has a size, so that the tests can run a small one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .cases import Case, Outcome

# The file and phase of each mechanism, its fuel, and the pressure in atmospheres.
MECHANISMS = {
    "hydrogen": (("h2o2.yaml",), "H2", 1),
    "methane": (("gri30.yaml",), "CH4", 1),
    "dodecane": (("nDodecane_Reitz.yaml", "nDodecane_IG"), "c12h26", 20),
    "hexane": (("example_data/n-hexane-NUIG-2015.yaml",), "NC6H14", 10),
}


class Mixture:
    """Fuel and air at constant pressure. A state is the temperature, then the mass fractions."""

    def __init__(self, fuel: str, temperature: float) -> None:
        import cantera

        source, species, atmospheres = MECHANISMS[fuel]
        self.gas = cantera.Solution(*source)
        self.pressure = atmospheres * cantera.one_atm
        self.gas.TP = temperature, self.pressure
        air = "O2:1, N2:3.76"
        self.gas.set_equivalence_ratio(1, species, air.lower() if species.islower() else air)
        self.weights = self.gas.molecular_weights

    def state(self) -> np.ndarray:
        return np.append(self.gas.T, self.gas.Y)

    def rates(self, t: float, y: np.ndarray) -> np.ndarray:
        self.gas.set_unnormalized_mass_fractions(y[1:])
        self.gas.TP = y[0], self.pressure
        production = self.gas.net_production_rates / self.gas.density
        heating = -np.dot(self.gas.partial_molar_enthalpies, production) / self.gas.cp
        return np.append(heating, production * self.weights)


def ignition(fuel: str, temperature: float, end: float) -> Case:
    mixture = Mixture(fuel, temperature)
    return Case(mixture.rates, mixture.state(), np.linspace(0, end, 6)[1:], 1e-6)


def flame(fuel: str = "methane", points: int = 50, end: float = 2e-4) -> Case:
    """A flame runs from a burnt end into the fresh gas. Heat and all species diffuse alike."""
    mixture = Mixture(fuel, 600)
    fresh = mixture.state()
    mixture.gas.equilibrate("HP")
    burnt_share = 1 / (1 + np.exp(np.arange(points) - points / 4))
    y0 = fresh + np.outer(burnt_share, mixture.state() - fresh)

    def fun(t: float, state: np.ndarray) -> np.ndarray:
        y = state.reshape(y0.shape)
        fluxes = np.diff(y, axis=0, prepend=y[:1], append=y[-1:])
        reactions = [mixture.rates(t, cell) for cell in y]
        return np.ravel(6e4 * np.diff(fluxes, axis=0) + reactions)

    return Case(
        fun, y0.ravel(), np.array([end / 2, end]), 1e-4, reference_rtol=1e-10, bandwidth=fresh.size
    )


def _on_free_nodes(form: Any, basis: Any, is_fixed: Callable[[Any], Any]) -> Any:
    free = basis.complement_dofs(basis.get_dofs(is_fixed))
    assembled = form.assemble(basis)
    return assembled[free][:, free].tocsr() if sparse.issparse(assembled) else assembled[free]


def _linear(mass: Any, matrix: Any, source: Callable[[float], Any], end: float, floor: Any) -> Case:
    """State `mass y' = matrix y + source(t)` from rest, with the trapezoidal rule as its peer."""

    def trapezoids(case: Case, rtol: float) -> Outcome:
        count = int(rtol**-0.5)
        h = end / count
        solve = splu((mass - h / 2 * matrix).tocsc(), permc_spec="MMD_AT_PLUS_A").solve
        y = case.y0
        for step in range(count):
            y = y + solve(h * case.fun((step + 0.5) * h, y))
        return Outcome(y[None], {"steps": count, "LU": 1})

    y0 = np.zeros(matrix.shape[0])
    supplied = {"jac": matrix, "mass": mass}
    return Case(
        lambda t, y: matrix @ y + source(t),
        y0,
        np.array([end]),
        floor,
        supplied,
        1e-9,
        own=trapezoids,
    )


def heated_cube(cells: int = 14) -> Case:
    """Quadratic tetrahedra, cooled on one side and heated in a spot."""
    import skfem
    from skfem.models.poisson import laplace, mass

    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3)
    basis = skfem.Basis(mesh, skfem.ElementTetP2())
    spot = skfem.LinearForm(lambda v, w: 100 * np.exp(-30 * ((w.x - 0.6) ** 2).sum(axis=0)) * v)
    capacity, conduction, load = (
        _on_free_nodes(form, basis, lambda x: x[0] == 0) for form in (mass, laplace, spot)
    )
    return _linear(capacity, -conduction, lambda t: np.sin(6 * t) ** 2 * load, 1, 1)


def cantilever(cells: int = 40) -> Case:
    """Undamped steel in SI units, struck smoothly near its free end.

    A state holds the displacements, and then the velocities.
    """
    import skfem
    from skfem.helpers import dot
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    mesh = skfem.MeshQuad.init_tensor(
        np.linspace(0, 1, cells + 1), np.linspace(0, 0.1, cells // 10 + 1)
    )
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()))
    forms = [
        linear_elasticity(*lame_parameters(2e11, 0.3)),
        skfem.BilinearForm(lambda u, v, w: 7800 * dot(u, v)),
        skfem.LinearForm(lambda v, w: 1e7 * w.x[0] ** 4 * v[1]),
    ]
    stiffness, inertia, load = (_on_free_nodes(form, basis, lambda x: x[0] == 0) for form in forms)
    identity = sparse.eye_array(load.size)
    force = np.append(0 * load, load)
    return _linear(
        sparse.block_diag([identity, inertia], "csr"),
        sparse.block_array([[None, identity], [-stiffness, None]], format="csr"),
        lambda t: np.exp(-(((t - 0.01) / 0.002) ** 2)) * force,
        0.05,
        np.repeat([1e-3, 1], load.size),
    )
