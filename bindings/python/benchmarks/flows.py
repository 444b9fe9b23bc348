"""Incompressible flow in scikit-fem's Taylor-Hood elements. The pressure has index 2."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .cases import Case, Outcome

VISCOSITY = 0.02
TIMES = np.array([0.4, 1, 2])
RAMP_END = 0.6


class Inflow(NamedTuple):
    """The peak speed at the inlet, its rate of change, and the times at which that jumps."""

    speed: Callable[[float], float]
    rate: Callable[[float], float]
    corners: tuple[float, ...] = ()


SMOOTH = Inflow(lambda t: (1 - np.cos(5 * t)) / 2, lambda t: 2.5 * np.sin(5 * t))
RAMP = Inflow(lambda t: min(t / RAMP_END, 1), lambda t: (t < RAMP_END) / RAMP_END, (RAMP_END,))


class Channel:
    """A jet enters a square through half of its left side, and leaves through the right one.

    A state holds the velocities that no wall fixes, and then the pressures.
    """

    def __init__(self, inflow: Inflow, cells: int, convects: bool) -> None:
        import skfem
        from skfem.helpers import dot, grad, mul
        from skfem.models.general import divergence
        from skfem.models.poisson import vector_laplace

        self.inflow = inflow
        self.convects = convects
        mesh = skfem.MeshTri.init_tensor(*2 * [np.linspace(0, 1, cells + 1)])
        self.basis = basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
        self.transport = skfem.LinearForm(lambda v, w: dot(mul(grad(w.u), w.u), v))
        self.linearised = skfem.BilinearForm(
            lambda u, v, w: dot(mul(grad(w.u), u) + mul(grad(u), w.u), v)
        )
        walls = mesh.facets_satisfying(lambda x: x[0] < 1, boundaries_only=True)
        self.free = basis.complement_dofs(basis.get_dofs(walls))
        inlet = basis.get_dofs(lambda x: x[0] == 0).all("u^1")
        height = basis.doflocs[1, inlet]
        self.jet = basis.zeros()
        self.jet[inlet] = np.maximum(16 * (height - 0.5) * (1 - height), 0)

        spread = divergence.assemble(basis, basis.with_element(skfem.ElementTriP1()))
        friction = VISCOSITY * vector_laplace.assemble(basis)
        forces = sparse.block_array([[-friction, spread.T], [spread, None]], format="csr")
        inertia = skfem.BilinearForm(lambda u, v, w: dot(u, v)).assemble(basis).tocsr()
        inertia.resize(forces.shape)
        kept = np.append(self.free, np.arange(basis.N, forces.shape[0]))
        self.matrix = forces[kept][:, kept]
        self.mass = inertia[kept][:, kept]
        self.jet_force = forces[kept][:, : basis.N] @ self.jet
        self.jet_momentum = inertia[kept][:, : basis.N] @ self.jet

    def velocity(self, t: float, y: np.ndarray) -> Any:
        nodal = self.inflow.speed(t) * self.jet
        nodal[self.free] = y[: self.free.size]
        return self.basis.interpolate(nodal)

    def forcing(self, t: float, y: np.ndarray) -> np.ndarray:
        total = self.inflow.speed(t) * self.jet_force
        if self.convects:
            carried = self.transport.assemble(self.basis, u=self.velocity(t, y))
            total[: self.free.size] -= carried[self.free]
        return total

    def fun(self, t: float, y: np.ndarray) -> np.ndarray:
        return self.matrix @ y + self.forcing(t, y) - self.inflow.rate(t) * self.jet_momentum

    def jac(self, t: float, y: np.ndarray) -> Any:
        whole = self.linearised.assemble(self.basis, u=self.velocity(t, y))
        carried = whole[self.free][:, self.free]
        carried.resize(self.matrix.shape)
        return self.matrix - carried

    def by_bdf2(self, count: int) -> Outcome:
        """Take equal steps from rest on one LU. The convection is that of an extrapolated state."""
        h = TIMES[-1] / count
        solve = splu((1.5 / h * self.mass - self.matrix).tocsc()).solve
        states = [np.zeros(self.jet_force.size)] * 2
        momenta = list(states)
        outputs = []
        for step in range(1, count + 1):
            entering = self.inflow.speed(step * h) * self.jet_momentum
            past = (2 * momenta[1] - 0.5 * momenta[0] - 1.5 * entering) / h
            y = solve(past + self.forcing(step * h, 2 * states[1] - states[0]))
            states = [states[1], y]
            momenta = [momenta[1], self.mass @ y + entering]
            if np.abs(TIMES - step * h).min() < h / 2:
                outputs.append(y)
        return Outcome(np.array(outputs), {"steps": count, "LU": 1})


def relative_error(part: slice, states: np.ndarray, reference: np.ndarray) -> float:
    return float(np.linalg.norm((states - reference)[:, part]) / np.linalg.norm(reference[:, part]))


def flow(inflow: Inflow = SMOOTH, cells: int = 16, convects: bool = False) -> Case:
    """Stokes flow, or with convection Navier-Stokes flow."""
    channel = Channel(inflow, cells, convects)
    velocities = channel.free.size
    supplied = {
        "jac": channel.jac if convects else channel.matrix,
        "mass": channel.mass,
        "discontinuities": inflow.corners,
    }

    def extrapolated(case: Case) -> np.ndarray:
        count = 1000 if convects else 4000
        return (4 * channel.by_bdf2(2 * count).states - channel.by_bdf2(count).states) / 3

    return Case(
        channel.fun,
        np.zeros(channel.jet_force.size),
        TIMES,
        1e-3,
        supplied,
        # A multiple of ten steps lands on each output and on the end of the ramp.
        own=lambda case, rtol: channel.by_bdf2(10 * round(0.1 / rtol**0.5)),
        truth=extrapolated,
        errors={
            "velocity": partial(relative_error, slice(velocities)),
            "pressure": partial(relative_error, slice(velocities, None)),
        },
    )
