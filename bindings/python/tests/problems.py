"""Problems with known solutions."""

import numpy as np
from scipy import sparse


def decay(t, y):
    return -y


def rotation(t, y):
    """From (1, 0) the solution is (cos t, sin t)."""
    return [-y[1], y[0]]


def circle(t):
    return np.array([np.cos(t), np.sin(t)])


def robertson(t, y):
    slow, fast, fastest = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [fast - slow, slow - fast - fastest, fastest]


def robertson_jacobian(t, y):
    first, last = [-0.04, 1e4 * y[2], 1e4 * y[1]], [0, 6e7 * y[1], 0]
    return np.array([first, -np.add(first, last), last])


# From (1, 0, 0), by Radau at a tolerance of 1e-12.
ROBERTSON_AT_40 = [0.7158270687, 9.185534765e-6, 0.2841637457]


class Rod:
    """u' = c u_xx with cold ends. It starts from two modes, each of which decays by itself."""

    def __init__(self, n=100, c=1.0):
        self.n = n
        stencil = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(n, n))
        self.matrix = sparse.csr_array(c * (n + 1) ** 2 * stencil)
        waves = np.pi * np.array([1, 7])
        self.modes = np.sin(np.outer(waves, np.arange(1, n + 1) / (n + 1)))
        self.rates = c * (2 * (n + 1) * np.sin(waves / (2 * (n + 1)))) ** 2
        self.start = self.exact(0)

    def __call__(self, t, u):
        return self.matrix @ u

    def exact(self, t):
        return np.exp(-self.rates * t) @ self.modes

    def shifted(self, gamma):
        return sparse.csc_array(sparse.identity(self.n) - gamma * self.matrix)


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, *arguments):
        self.calls += 1
        return self.function(*arguments)


def assert_close(found, expected, atol=2e-5):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=atol)
