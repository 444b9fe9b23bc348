"""Nonlinear diffusion, u' = div((0.01 + u^2) grad u), on FiPy's finite volumes.

FiPy only evaluates the divergence. The cells that touch in its mesh give the Jacobian's pattern.
"""

import fipy
import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import coo_array, eye_array

import limm


class Diffusion:
    """A bump in a closed unit square."""

    def __init__(self, cells: int) -> None:
        mesh = fipy.Grid2D(nx=cells, ny=cells, dx=1 / cells, dy=1 / cells)
        x, y = mesh.cellCenters.value
        self.start = np.exp(-50 * ((x - 0.4) ** 2 + (y - 0.5) ** 2))
        self.u = fipy.CellVariable(mesh=mesh, value=self.start)
        self.rate = ((0.01 + self.u.faceValue**2) * self.u.faceGrad).divergence

        left, right = np.asarray(mesh.faceCellIDs)[:, mesh.interiorFaces.value]
        neighbours = coo_array((np.ones(len(left)), (left, right)), shape=(cells**2, cells**2))
        self.pattern = neighbours + neighbours.T + eye_array(cells**2)

    def __call__(self, t: float, u: np.ndarray) -> np.ndarray:
        self.u.value = u
        return np.array(self.rate.value)


def main() -> None:
    model = Diffusion(24)

    solution = limm.solve(model, (0, 1), model.start, jac_sparsity=model.pattern, atol=1e-6)

    radau = solve_ivp(
        model, (0, 1), model.start, "Radau", jac_sparsity=model.pattern, rtol=1e-7, atol=1e-7
    )
    error = np.abs(solution.y[-1] - radau.y[:, -1]).max()
    print(f"{solution.stats['rhs_evals']} calls of FiPy; within {error:.1e} of Radau")
    assert error < 2e-5
    assert abs(solution.y[-1].mean() - model.start.mean()) < 1e-6


if __name__ == "__main__":
    main()
