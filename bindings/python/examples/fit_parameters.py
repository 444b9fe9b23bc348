"""Recover a diffusivity and a growth rate from noisy snapshots of an invasion front.

The model is Fisher's equation. scipy's L-BFGS gets each gradient from one run forward and one back.
"""

import numpy as np
from scipy.optimize import minimize

import limm

CELLS = 200
TIMES = np.array([0.5, 1, 1.5, 2])
TRUTH = np.array([0.004, 5])
NOISE = 0.01


def fisher(t: float, u: np.ndarray, params: np.ndarray) -> np.ndarray:
    diffusivity, growth = params
    curvature = CELLS**2 * np.diff(u, 2, prepend=u[0], append=u[-1])
    return diffusivity * curvature + growth * u * (1 - u)


def main() -> None:
    start = np.exp(-200 * ((np.arange(CELLS) + 0.5) / CELLS) ** 2)
    data = limm.solve(fisher, (0, 2), start, t_eval=TIMES, params=TRUTH).y
    data += NOISE * np.random.default_rng(0).standard_normal(data.shape)

    def loss(i: int, u: np.ndarray) -> tuple[float, np.ndarray]:
        return np.sum((u - data[i]) ** 2) / 2, u - data[i]

    # Logarithms keep the parameters positive, and give them one scale.
    def misfit(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        params = np.exp(logarithms)
        found = limm.gradient(
            fisher, (0, 2), start, params=params, t_eval=TIMES, loss=loss, atol=1e-7
        )
        return found.value, found.params * params

    fit = minimize(misfit, np.log([0.01, 2]), jac=True, method="L-BFGS-B", tol=1e-6)

    found, residual = np.exp(fit.x), np.sqrt(2 * fit.fun / data.size)
    print(f"{found} after {fit.nfev} gradients; the truth is {TRUTH}, the residual {residual:.4f}")
    assert np.allclose(found, TRUTH, rtol=0.02)
    assert residual < 1.05 * NOISE


if __name__ == "__main__":
    main()
