"""Phase separation by the Cahn-Hilliard equation, with py-pde.

py-pde hands its keywords on to `solve_ivp`, so only `method` changes.
"""

import numpy as np
import pde

import limm


def main() -> None:
    grid = pde.UnitGrid([32, 32], periodic=True)
    start = pde.ScalarField.random_uniform(grid, -0.5, 0.5, rng=np.random.default_rng(0))
    equation = pde.CahnHilliardPDE()
    settings = {"t_range": 50, "solver": "scipy", "tracker": None, "backend": "numpy"}

    result = equation.solve(start, method=limm.LIMM, rtol=1e-6, atol=1e-6, **settings)

    explicit = equation.solve(start, method="DOP853", rtol=1e-8, atol=1e-8, **settings)
    error = np.abs(result.data - explicit.data).max()
    print(f"the field spans {np.ptp(result.data):.3f}, and is within {error:.1e} of DOP853's")
    assert np.ptp(result.data) > 1.8
    assert error < 1e-3
    assert abs(result.average - start.average) < 1e-6


if __name__ == "__main__":
    main()
