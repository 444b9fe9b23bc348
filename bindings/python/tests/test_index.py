"""Unknowns of index 2, those that cannot be solved for, and those outside the error test."""

import numpy as np
import pytest
from problems import assert_close
from scipy.integrate import solve_ivp

import limm


def pulled(t, y):
    """A force makes a damped body keep a given speed."""
    speed, force = y
    return np.array([force - 2 * speed, speed - np.sin(t)])


def pulled_at(t):
    return np.stack([np.sin(t), np.cos(t) + 2 * np.sin(t)], axis=-1)


def in_form(form, fun, mass):
    mass = np.array(mass)
    if form == "implicit":
        return {"fun": lambda t, y, yp: mass * yp - fun(t, y), "implicit": True}
    return {"fun": fun, form: mass if form == "mass" else lambda t, y: mass * y}


every_form = pytest.mark.parametrize("form", ["mass", "storage", "implicit"])


@every_form
@pytest.mark.parametrize("index_two", [None, [1], [-1], [False, True]])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_an_unknown_of_index_two_follows_the_tolerance(form, index_two, tolerance):
    times = np.linspace(0, 6, 13)
    solution = limm.solve(
        **in_form(form, pulled, [1, 0]),
        t_span=(0, 6),
        y0=pulled_at(0),
        t_eval=times,
        rtol=tolerance,
        atol=tolerance,
        index_two=index_two,
    )
    assert_close(solution.y, pulled_at(times), 50 * tolerance)
    assert solution.stats["steps"] < 500


@pytest.mark.parametrize("factor", [1, 1 + 1j])
def test_a_mask_broadcasts_to_the_state(factor):
    amplitudes = factor * np.array([1, 2, 3])
    solution = limm.solve(
        lambda t, y: [y[1] - 2 * y[0], y[0] - amplitudes * np.sin(t)],
        (0, 1),
        np.outer(pulled_at(0), amplitudes),
        mass=[[1], [0]],
        index_two=[[False], [True]],
    )
    assert_close(solution.y[-1], np.outer(pulled_at(1), amplitudes), 1e-4)


def test_solve_ivp_takes_index_two():
    result = solve_ivp(pulled, (0, 1), [0, 1], limm.LIMM, mass=[1, 0], index_two=[1], rtol=1e-7)
    assert_close(result.y[:, -1], pulled_at(1))


@pytest.mark.parametrize(
    ("index_two", "kind", "words"),
    [
        ([2], ValueError, "index_two has an index beyond"),
        ([0.5], TypeError, "index_two must be a boolean mask"),
        ([True] * 3, ValueError, "index_two has shape"),
    ],
)
def test_bad_declarations(index_two, kind, words):
    with pytest.raises(kind, match=words):
        limm.solve(pulled, (0, 1), [0, 1], mass=[1, 0], index_two=index_two)


@every_form
def test_index_three_is_named(form):
    def placed(t, y):
        position, speed, force = y
        return np.array([speed, force, position - np.sin(t)])

    with pytest.raises(limm.IntegrationError, match="component 2 has index 3") as caught:
        limm.solve(**in_form(form, placed, [1, 1, 0]), t_span=(0, 1), y0=[0, 1, 0])
    assert caught.value.cause == "high_index"


@every_form
def test_a_potential_without_a_ground_is_named(form):
    def network(t, y):
        charge, a, b, c = y
        currents = np.array([0.1 * (a - b), 0.7 * (b - c), 0.3 * (c - a)])
        fed = np.sin(t) * np.array([1, -1, 0])
        return np.append(currents[0] - charge, currents - np.roll(currents, 1) - fed)

    with pytest.raises(limm.IntegrationError, match=r"do not determine component [123]") as caught:
        limm.solve(**in_form(form, network, [1, 0, 0, 0]), t_span=(0, 1), y0=np.zeros(4))
    assert caught.value.cause == "undetermined"


@every_form
def test_an_infinite_atol_leaves_a_component_out_of_the_error_test(form):
    def run(atol):
        equations = in_form(form, lambda t, y: np.array([-y[0], y[1] - np.sin(300 * t)]), [1, 0])
        return limm.solve(**equations, t_span=(0, 1), y0=[1, 0], atol=atol)

    solution = run([1e-9, np.inf])
    assert_close(solution.y[-1, 0], np.exp(-1))
    assert solution.stats["steps"] < 60
    assert run([1e-9, 1e-6]).stats["steps"] > 600
    with pytest.raises(ValueError, match="finite atol for at least one"):
        run(np.inf)


def test_a_gradient_is_right_or_warns_that_it_reads_an_unknown_of_index_two():
    """Here x = p sin t, so z = p cos t + p^2 sin t, and w follows z."""

    def fun(t, y, p):
        w, x, z = y
        return [z - w, z - p * x, x - p * np.sin(t)]

    def gradient(component):
        def loss(i, y):
            return y[component], np.eye(3)[component]

        return limm.gradient(fun, (0, 2), [0, 0, 1], mass=[1, 1, 0], params=1, loss=loss).params

    assert_close(gradient(0), (3 * np.sin(2) - np.cos(2) + np.exp(-2)) / 2, 1e-4)
    with pytest.warns(limm.SolverWarning) as caught:
        gradient(2)
    assert any("reads an unknown of index 2" in str(warning.message) for warning in caught)
