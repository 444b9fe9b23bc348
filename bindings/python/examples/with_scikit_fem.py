"""The heat equation on scikit-fem's quadratic triangles: M u' = -K u, with both matrices sparse."""

import numpy as np
import skfem
from skfem.models.poisson import laplace, mass

import limm


def main() -> None:
    basis = skfem.Basis(skfem.MeshTri().refined(5), skfem.ElementTriP2())
    inner = basis.complement_dofs(basis.get_dofs())
    stiffness = laplace.assemble(basis)[inner][:, inner]
    mass_matrix = mass.assemble(basis)[inner][:, inner]
    x, y = basis.doflocs[:, inner]

    def exact(t: float) -> np.ndarray:
        modes = [(1, 1), (2, 3)]
        return sum(
            np.exp(-(np.pi**2) * (i**2 + j**2) * t) * np.sin(i * np.pi * x) * np.sin(j * np.pi * y)
            for i, j in modes
        )

    solution = limm.solve(
        lambda t, u: -(stiffness @ u),
        (0, 0.1),
        exact(0),
        t_eval=[0.01, 0.1],
        mass=mass_matrix,
        jac=-stiffness,
    )

    error = max(np.abs(u - exact(t)).max() for t, u in zip(solution.t, solution.y, strict=True))
    print(f"{len(inner)} unknowns, {solution.stats['steps']} steps; the error is {error:.1e}")
    assert error < 1e-4


if __name__ == "__main__":
    main()
