"""Outputs, events and the control of a run."""

import pickle
import time

import numpy as np
import pytest
from problems import Rod, assert_close, circle, decay, rotation

import limm

BOUNCE = limm.Event(lambda t, y: y[0], direction=-1, reset=lambda t, y: [y[0], -y[1] / 2])


def fall(t, y):
    return [y[1], -2]


@pytest.mark.parametrize("end", [2, -2])
def test_outputs(end):
    ends = limm.solve(rotation, (0, end), [1, 0])
    assert (ends.t.tolist(), ends.status, ends.events) == ([0, end], "end", [])
    assert_close(ends.y, circle(ends.t).T)

    steps = limm.solve(rotation, (0, end), [1, 0], t_eval="steps")
    assert len(set(steps.t)) == len(steps.t) == steps.stats["steps"] + 1
    assert_close(steps.y, circle(steps.t).T)

    times = end * np.array([0, 0.1, 0.1, 0.6])
    asked = limm.solve(rotation, (0, end), [1, 0], t_eval=times)
    assert asked.t.tolist() == times.tolist()
    assert_close(asked.y, circle(times).T)
    assert ends.stats == steps.stats == asked.stats


def test_the_edges_of_outputs():
    assert limm.solve(decay, (0, 1), [1], t_eval=[]).y.shape == (0, 1)
    assert limm.solve(decay, (1, 1), [2], dense_output=True).interpolate(1).tolist() == [2]
    assert_close(limm.solve(decay, (0, 0.3), [1], t_eval=[3 * 0.1]).y, np.exp([[-0.3]]))
    endless = limm.solve(rotation, (0, np.inf), [1, 0], t_eval=[1, 2], dense_output=True)
    assert endless.status == "end"
    assert_close(endless.interpolate(2), circle(2))


@pytest.mark.parametrize("end", [3, -3])
def test_the_interpolant_has_derivatives_and_survives_pickling(end):
    solution = limm.solve(rotation, (0, end), [1, 0], t_eval=[end / 2], dense_output=True)
    times = np.random.default_rng(0).permutation(np.linspace(0, end, 200))
    for copy in (solution, pickle.loads(pickle.dumps(solution))):
        assert_close(copy.interpolate(times), circle(times).T)
        assert_close(copy.interpolate(end / 2, derivative=1), circle(end / 2 + np.pi / 2), 1e-4)
        assert_close(copy.interpolate(end / 2, derivative=9), [0, 0], 0)
    for t in (1.01 * end, np.nan):
        with pytest.raises(ValueError, match="out of reach"):
            solution.interpolate(t)
    with pytest.raises(ValueError, match="dense_output"):
        limm.solve(decay, (0, 1), [1]).interpolate(0.5)


def test_a_ball_bounces_until_a_terminal_event():
    top = limm.Event(lambda t, y: y[1], direction=-1, terminal=2)
    solution = limm.solve(
        fall, (0, 9), [1, 0], t_eval=[0.5, 1.5, 8], events=[BOUNCE, top], dense_output=True
    )
    assert solution.status == "event"
    assert [found.event for found in solution.events] == [0, 1, 0, 1]
    assert_close([found.t for found in solution.events], [1, 1.5, 2, 2.25])
    assert_close(solution.events[0].y, [0, 1])
    assert_close(solution.t, [0.5, 1.5, 2.25])
    assert_close(solution.y[:, 0], [0.75, 0.25, 0.0625])
    assert_close(solution.interpolate([0.999, 1.001])[:, 1], [-1.998, 0.998])
    assert_close(solution.interpolate(solution.events[0].t), [0, -2])


def test_a_reset_may_work_in_place():
    def refill(t, y):
        y[...] = 1

    event = limm.Event(lambda t, y: y[0, 0] - 0.5, reset=refill)
    solution = limm.solve(decay, (0, 1), np.ones((2, 2)), events=event)
    assert_close(solution.y[-1], np.full((2, 2), 2 / np.e))


def test_scipys_event_functions_are_understood():
    def crossing(t, y):
        return y[0]

    crossing.terminal, crossing.direction = np.True_, 1
    solver = limm.Solver(rotation, (0, np.inf), [1, 0], events=crossing)
    for turns in (0.75, 1.75):
        assert solver.advance() == "event"
        assert_close(solver.t, 2 * np.pi * turns, 1e-4)
    for terminal in (-1, 3.5):
        with pytest.raises(ValueError, match="terminal"):
            limm.Event(crossing, terminal=terminal)


def test_stepping_tells_what_it_reached():
    solver = limm.Solver(fall, (0, 1.8), [1, 0], events=BOUNCE, stops=[0.5], discontinuities=[1.2])
    seen = [(reached, solver.t) for reached in iter(solver.step, "end") if reached != "step"]
    assert seen == [("stop", 0.5), ("event", pytest.approx(1, 1e-4)), ("discontinuity", 1.2)]
    assert (solver.t, len(solver.events)) == (1.8, 1)


def test_a_run_can_be_read_and_changed():
    solver = limm.Solver(decay, (0, 4), [1], rtol=1e-3)
    assert solver.advance(1) == "time"
    assert_close(solver.interpolate(1), solver.y, 1e-15)
    assert_close(solver.interpolate([1], derivative=1), [-solver.y], 1e-2)
    with pytest.raises(ValueError, match="out of reach"):
        solver.interpolate(0)
    with pytest.raises(ValueError, match="out of reach"):
        solver.advance(0.5)
    solver.set_state([1])
    solver.set_tolerances(1e-10, 1e-12)
    rest = solver.solve()
    assert rest.t.tolist() == [1, 4]
    assert_close(rest.y[-1], np.exp([-3]), 1e-9)
    assert solver.advance() == "end"


def test_a_restored_run_has_the_same_bits(tmp_path):
    rod, path = Rod(), tmp_path / "rod.ckpt"
    first, second = (limm.Solver(rod, (0, 0.2), rod.start, jac_sparsity=rod.matrix) for _ in "12")
    first.advance(0.05)
    first.save_checkpoint(path)
    second.restore_checkpoint(str(path))
    assert second.t == 0.05
    assert np.array_equal(first.solve().y, second.solve().y)
    assert_close(second.y, rod.exact(0.2))

    with pytest.raises(ValueError, match="differs"):
        limm.Solver(decay, (0, 1), [1]).restore_checkpoint(path)
    with pytest.raises(FileNotFoundError):
        second.restore_checkpoint(tmp_path / "missing")
    with pytest.raises(OSError, match="missing"):
        second.save_checkpoint(tmp_path / "missing" / "rod.ckpt")


def test_the_callback_sees_every_step_and_can_stop():
    seen = []
    solution = limm.solve(decay, (0, 1), [1], t_eval=[0.3], callback=lambda t, y: seen.append(t))
    assert seen == limm.solve(decay, (0, 1), [1], t_eval="steps").t[1:].tolist()
    assert solution.status == "end"

    stopped = limm.solve(decay, (0, 9), [1], callback=lambda t, y: y[0] < 0.5)
    assert stopped.status == "callback"
    assert 0.4 < stopped.y[-1, 0] < 0.5
    assert limm.Solver(decay, (0, 9), [1], callback=lambda t, y: True).step() == "callback"


def test_a_failure_holds_what_was_computed():
    with pytest.raises(limm.IntegrationError, match="blow-up") as caught:
        limm.solve(lambda t, y: y**2, (0, 2), [1], t_eval=[0.5, 1.5], dense_output=True)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.cause, error.solution.status) == ("step_underflow", "failed")
    assert error.solution.t.tolist() == [0.5, error.t]
    assert_close(error.t, 1, 1e-4)
    assert_close(error.solution.interpolate(0.75), [4], 1e-3)


@pytest.mark.parametrize("t_eval", [None, "steps"])
def test_the_step_limit(t_eval):
    solver = limm.Solver(rotation, (0, 99), [1, 0], max_steps=1e1)
    with pytest.raises(limm.IntegrationError) as caught:
        solver.solve(t_eval)
    assert (caught.value.cause, solver.stats["steps"]) == ("step_limit", 10)


@pytest.mark.parametrize("t_eval", [None, np.arange(100_000) / 10])
def test_the_time_limit_ends_an_endless_run_and_leaves_it_usable(t_eval):
    def slow(t, y):
        time.sleep(1e-4)
        return rotation(t, y)

    solver = limm.Solver(slow, (0, np.inf), [1, 0], time_limit=0.05)
    with pytest.raises(limm.IntegrationError, match="time limit") as caught:
        solver.solve(t_eval)
    assert caught.value.cause == "time_limit"
    assert caught.value.solution.t[-1] == solver.t
    assert solver.step() == "step"
    assert_close(solver.y, circle(solver.t), 1e-3)


def test_watching_a_run_leaves_its_bits_alone(capsys):
    def wakes(t, y):
        return [max(t - 3, 0) ** 3]

    plain = limm.solve(wakes, (0, 5), [0])
    watched = limm.solve(wakes, (0, 5), [0], progress=True, time_limit=99, callback=lambda t, y: 0)
    assert np.array_equal(plain.y, watched.y)
    assert "100%" in capsys.readouterr().err
    limm.solve(decay, (0, np.inf), [1], progress=True, callback=lambda t, y: t > 1)
    assert "t = 1." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "advice"),
    [({}, "declare them as kinks"), ({"kinks": [50.0]}, "any that are not declared yet")],
)
def test_a_warning_does_not_advise_what_is_in_use(options, advice):
    def sawtooth(t, y):
        return np.sign(np.sin(40 * t)) - y

    with pytest.warns(limm.SolverWarning, match=advice):
        limm.solve(sawtooth, (0, 100), [0.0], **options)
