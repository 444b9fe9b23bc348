"""The ways to describe a system."""

from fractions import Fraction

import numpy as np
import pytest
from problems import Counted, Rod, assert_close, decay, robertson, robertson_jacobian
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spilu, splu

import limm


@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 3), (2, 1, 4)])
@pytest.mark.parametrize("unit", [1, 1j])
def test_states_of_any_shape(shape, unit):
    rates = unit * (1 + np.arange(np.prod(shape, dtype=int)).reshape(shape)) / 4

    def fun(t, y):
        assert y.shape == shape
        return -rates * y

    solution = limm.solve(fun, (0, 1), np.full(shape, unit), t_eval=[0.5, 1], dense_output=True)
    assert_close(solution.y, [unit * np.exp(-rates / 2), unit * np.exp(-rates)])
    assert_close(solution.interpolate(0.7), unit * np.exp(-0.7 * rates))
    assert solution.interpolate([[0.1, 0.2, 0.3]]).shape == (1, 3, *shape)


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


def unaligned(values):
    array = np.zeros(8 * np.size(values) + 1, np.uint8)[1:].view(float).reshape(np.shape(values))
    array[...] = values
    return array


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x,
        tuple,
        np.array,
        read_only,
        unaligned,
        np.asfortranarray,
        lambda x: np.array(x, np.float32),
        lambda x: np.array(x, ">f8"),
        lambda x: np.array(x, float).repeat(2, axis=-1)[..., ::2],
        lambda x: np.array(x) * Fraction(1),
    ],
)
@pytest.mark.parametrize("values", [[1, 2, 3], [[1, 2, 3], [4, 5, 6]]])
def test_every_kind_of_array_is_taken(form, values):
    solution = limm.solve(
        lambda t, y: form(values),
        form([0, 2]),
        form(values),
        t_eval=form([1, 2]),
        atol=form(values),
    )
    assert_close(solution.y, np.multiply.outer([2, 3], values), 1e-12)


@pytest.mark.parametrize(
    ("options", "shapes"),
    [
        ({"fun": lambda t, y: y.T}, r"fun has shape \(3, 2\).*\(2, 3\)"),
        ({"fun": lambda t, y: y.ravel()}, r"fun has shape \(6,\).*\(2, 3\)"),
        ({"fun": lambda t, y: y.ravel().tolist()}, r"fun has shape \(6,\).*\(2, 3\)"),
        ({"fun": lambda t, y: [1.0, 2.0], "y0": [1, 2, 3]}, r"fun has shape \(2,\).*\(3,\)"),
        ({"fun": lambda t, y: y[:, None], "y0": [1, 2, 3]}, r"fun has shape \(3, 1\).*\(3,\)"),
        ({"fun": lambda t, y: np.ones(2), "y0": [1j]}, r"fun has shape \(2,\).*\(1,\)"),
        ({"rtol": [1e-3, 1e-3]}, r"rtol has shape \(2,\).*\(2, 3\)"),
        ({"jac": np.eye(3)}, r"jac has shape \(3, 3\).*\(6, 6\)"),
        ({"jac": aslinearoperator(np.eye(3))}, r"jac has shape \(3, 3\).*\(6, 6\)"),
        ({"jvp": lambda t, y, v: v[0]}, r"jvp has shape \(3,\).*\(2, 3\)"),
        ({"mass": np.eye(3)}, r"mass has shape \(3, 3\).*\(6, 6\).*\(2, 3\)"),
        ({"mass": lambda t, y: sparse.identity(2)}, r"mass has shape \(2, 2\).*\(6, 6\)"),
        ({"preconditioner": lambda t, y, g: np.ravel}, r"ditioner has shape \(6,\).*\(2, 3\)"),
        ({"non_negative": [True, False]}, r"non_negative has shape \(2,\).*\(2, 3\)"),
        ({"events": lambda t, y: y}, r"event 0 has shape \(2, 3\).*\(\)"),
    ],
)
def test_a_wrong_shape_names_both_shapes(options, shapes):
    problem = {"fun": decay, "t_span": (0, 1), "y0": np.ones((2, 3)), "linear_solver": "gmres"}
    with pytest.raises(ValueError, match=shapes):
        limm.solve(**{**problem, **options})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fun": 3}, TypeError, "fun is 3"),
        ({"fun": lambda t, y: None}, TypeError, "fun is None"),
        ({"fun": lambda t, y: [None]}, TypeError, r"fun is \[None\]"),
        ({"fun": lambda t, y: 1j * y}, TypeError, "give a complex y0"),
        ({"y0": ["1"]}, TypeError, "y0"),
        ({"y0": []}, ValueError, "empty"),
        ({"y0": [np.nan]}, ValueError, "NaN"),
        ({"t_span": (0, 1, 2)}, ValueError, "t_span has length 3"),
        ({"t_span": (0, np.nan)}, ValueError, "time span"),
        ({"t_eval": [0.5, 0.2]}, ValueError, "t_eval"),
        ({"t_eval": [0.5, 2]}, ValueError, "t_eval"),
        ({"t_eval": [np.nan]}, ValueError, "t_eval"),
        ({"t_eval": "all"}, TypeError, "t_eval"),
        ({"jacobian": 1}, TypeError, "unexpected keyword 'jacobian'"),
        ({"max_stepp": 1}, TypeError, "did you mean 'max_step'"),
        ({"args": 1}, TypeError, "args is 1"),
        ({"jac": lambda t, y: None}, TypeError, "jac is None"),
        ({"jvp": 1}, TypeError, "jvp is 1"),
        ({"rtol": -1}, ValueError, "rtol = -1"),
        ({"max_steps": -1}, ValueError, "max_steps is -1"),
        ({"max_order": 2.5}, ValueError, "max_order is 2.5"),
        ({"max_order": 9}, ValueError, "max_order is 9"),
        ({"linear_solver": "klu"}, ValueError, "choose one of"),
        ({"time_limit": np.nan}, ValueError, "time_limit"),
        ({"fun_cost": -1}, ValueError, "cost"),
        ({"non_negative": [1]}, ValueError, "index beyond"),
        ({"non_negative": [0.5]}, TypeError, "mask"),
        ({"non_negative": True, "y0": [1j]}, TypeError, "real y0"),
        ({"mass": [np.inf]}, ValueError, "mass"),
        ({"events": [3]}, TypeError, "callable"),
        ({"preconditioner": decay, "shifted_solver": decay}, ValueError, "either"),
    ],
)
def test_bad_input_names_its_cause(options, error, message):
    with pytest.raises(error, match=message):
        limm.solve(**{"fun": decay, "t_span": (0, 1), "y0": [1], **options})


@pytest.mark.parametrize("c", [1, 1 + 1j])
@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize(
    "form", [sparse.csc_matrix, sparse.dia_array, aslinearoperator, lambda a: a.toarray()]
)
def test_every_form_of_jacobian_spares_the_differences(c, constant, form):
    rod = Rod(c=c)
    matrix = form(rod.matrix)
    solution = limm.solve(rod, (0, 0.1), rod.start, jac=matrix if constant else lambda t, u: matrix)
    assert_close(solution.y[-1], rod.exact(0.1))
    assert solution.stats["jacobian_rhs_evals"] == 0


def test_matrices_act_on_the_raveled_state():
    rod = Rod(80)

    def fun(t, u):
        return rod(t, u.ravel()).reshape(u.shape)

    start = np.asfortranarray(rod.start.reshape(8, 10))
    solution = limm.solve(fun, (0, 0.1), start, jac=rod.matrix, linear_solver="lu")
    assert_close(solution.y[-1], rod.exact(0.1).reshape(8, 10))


@pytest.mark.parametrize("family", ["limm-w", "limm"])
@pytest.mark.parametrize(
    ("name", "reported"),
    [
        ("lu", " LU"),
        ("gmres", ": Krylov, "),
        ("block-jacobi", "block Jacobi"),
        ("ilu", "ILU"),
        ("multigrid", "multigrid"),
    ],
)
def test_named_methods_and_solvers_are_used(family, name, reported):
    rod = Rod()
    solver = limm.Solver(rod, (0, 0.1), rod.start, family=family, linear_solver=name)
    solver.advance()
    assert_close(solver.y, rod.exact(0.1))
    assert f"family: {family.upper()}\n" in solver.report()
    assert reported in solver.report()


@pytest.mark.parametrize("role", ["preconditioner", "shifted_solver"])
@pytest.mark.parametrize(
    "invert",
    [
        splu,
        spilu,
        lambda a: splu(a).solve,
        lambda a: LinearOperator(a.shape, splu(a).solve, dtype=a.dtype),
        lambda a: np.linalg.inv(a.toarray()),
    ],
)
@pytest.mark.parametrize("c", [1, 1 + 1j])
def test_every_form_of_inverse_spares_iterations(role, invert, c):
    rod = Rod(c=c)
    inverse = {role: lambda t, u, gamma: invert(rod.shifted(gamma))}
    solver = limm.Solver(rod, (0, 0.5), rod.start, **inverse)
    solver.advance()
    assert_close(solver.y, rod.exact(0.5))
    assert solver.stats["linear_iterations"] < 3 * solver.stats["steps"]
    assert "the system's" in solver.report()


@pytest.mark.parametrize("n", [4, 100])
@pytest.mark.parametrize("varies", [False, True])
@pytest.mark.parametrize("form", [sparse.csr_matrix, aslinearoperator, lambda a: a.toarray()])
def test_every_form_of_mass_matrix(n, varies, form):
    matrix = sparse.diags([1.0, 4.0, 2.0], [-1, 0, 1], shape=(n, n))
    mass = (lambda t, y: form((1 + t) * matrix)) if varies else form(matrix)
    start = np.arange(n) / n
    solution = limm.solve(lambda t, y: -(matrix @ y), (0, 1), start, mass=mass)
    assert_close(solution.y[-1], start * (0.5 if varies else np.exp(-1)))


@pytest.mark.parametrize("columns", [2, 50])
def test_a_diagonal_mass_broadcasts_and_may_vary(columns):
    start = np.ones((2, columns))
    constant = limm.solve(decay, (0, 1), start, mass=[[1], [2]])
    assert_close(constant.y[-1], start * np.exp([[-1], [-0.5]]))
    varying = limm.solve(lambda t, y: -(y**4), (0, 1), start, mass=lambda t, y: y**3)
    assert_close(varying.y[-1], start / np.e)


def test_an_array_of_objects_keeps_its_imaginary_parts():
    solution = limm.solve(lambda t, y: np.array([-y[0], Fraction(1)]), (0, 1), [1j, 0])
    assert_close(solution.y[-1], [1j / np.e, 1])


def test_a_complex_mass():
    assert_close(limm.solve(decay, (0, 1), [1 + 0j], mass=1j).y[-1], np.exp([1j]))


def test_a_varying_mass_that_gains_an_entry_is_refused():
    def mass(t, y):
        return sparse.csr_array(np.eye(70) + t * np.eye(70, k=69))

    with pytest.raises(ValueError, match="row 0 and column 69"):
        limm.solve(decay, (0, 1), np.ones(70), mass=mass)


def test_a_dae_corrects_its_start_with_a_warning_at_the_callers_line():
    with pytest.warns(limm.SolverWarning, match="algebraic") as caught:
        solution = limm.solve(lambda t, y: [-y[0], y[1] - 2 * y[0]], (0, 1), [1, 0], mass=[1, 0])
    assert caught[0].filename == __file__
    assert_close(solution.y, np.outer([1, np.exp(-1)], [1, 2]))


def test_a_wrong_jacobian_is_named_and_replaced():
    with pytest.warns(limm.SolverWarning, match=r"df\[0\]/dy\[0\]"):
        solution = limm.solve(decay, (0, 1), [1], jac=lambda t, y: -1e6, linear_solver="lu")
    assert_close(solution.y[-1], np.exp([-1]), 1e-4)


def test_an_approximate_jacobian_is_kept():
    rod = Rod()
    options = {"jac": rod.matrix, "approximate_jac": True, "linear_solver": "lu", "atol": 1e-6}
    solution = limm.solve(lambda t, u: rod(t, u) - 20 * u, (0, 0.3), rod.start, **options)
    assert_close(solution.y[-1], rod.exact(0.3) * np.exp(-6))
    assert solution.stats["jacobian_rhs_evals"] == 0


def test_check_derivatives():
    y = [0.9, 1e-3, 0.1]
    assert limm.check_derivatives(robertson, 0, y, jac=robertson_jacobian) == []
    wrong = robertson_jacobian(0, y) + np.outer([0, 0, 5], [1, 0, 0])
    [sentence] = limm.check_derivatives(robertson, 0, y, jac=wrong)
    assert "df[2]/dy[0] = 5" in sentence


def test_params_and_args_reach_every_function():
    def checked(function):
        def check(*arguments):
            assert (arguments[-2].tolist(), arguments[-1]) == ([2, 3], "more")
            return function(*arguments[:-2])

        return Counted(check)

    reset = checked(lambda t, y: 2 * y)
    functions = {
        "fun": checked(decay),
        "jac": checked(lambda t, y: -1),
        "jvp": checked(lambda t, y, v: -v),
        "mass": checked(lambda t, y: 1),
        "preconditioner": checked(lambda t, y, gamma: lambda b: b),
    }
    event = limm.Event(checked(lambda t, y: t - 0.5), reset=reset)
    options = {"params": [2, 3], "args": ["more"], "events": event, "linear_solver": "gmres"}
    solution = limm.solve(t_span=(0, 1), y0=[1], **functions, **options)
    assert_close(solution.y[-1], [2 / np.e])
    assert all(function.calls for function in functions.values())


def test_the_defaults_spend_linear_algebra_to_save_calls():
    start = np.random.default_rng(0).random((40, 40))

    def heat(t, u):
        return 1600 * sum(np.roll(u, shift, axis) - u for shift in (-1, 1) for axis in (0, 1))

    def calls(**options):
        return limm.solve(heat, (0, 0.1), start, **options).stats["rhs_evals"]

    assert calls() < 400 < calls(linear_solver="gmres")
    assert calls() < calls(fun_cost=0)


def test_non_negative_takes_a_mask_or_indices():
    def lowest(selection):
        options = {"non_negative": selection, "atol": 1e-3, "dense_output": True}
        solution = limm.solve(lambda t, y: -50 * y, (0, 9), [1, 1], **options)
        return list(solution.interpolate(np.linspace(0, 9, 999)).min(axis=0) >= 0)

    assert lowest(True) == [True, True]
    assert lowest([]) == [False, False]
    assert lowest([False, True]) == lowest([-1]) == [False, True]


def test_discontinuities_and_stops():
    def pulse(t, y):
        return [1000 * (5 <= t < 5.001)]

    solution = limm.solve(pulse, (0, 9), [0], t_eval="steps", discontinuities=[5, 5.001], stops=6)
    assert_close(solution.y[-1], [1], 1e-9)
    assert {5, 5.001, 6} <= set(solution.t)
