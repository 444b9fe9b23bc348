"""What a run has computed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._dense import Piece, require_within
from ._events import Occurrence
from ._layout import Array, Layout, Vector, reals


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """The result of `solve`.

    Attributes
    ----------
    t : ndarray
        The times that `t_eval` asks for. If the run ended early, the time of that comes last.
    y : ndarray
        The states. Time is the first axis, so ``y[i]`` belongs to ``t[i]``.
    status : str
        What ended the run: ``"end"``, ``"event"`` or ``"callback"``. It is ``"failed"`` in the
        solution that an `IntegrationError` holds.
    events : list of Occurrence
        The events, in the order of the run.
    stats : dict
        Counts of the work, such as ``"steps"`` and ``"rhs_evals"``.
    sensitivities : ndarray or None
        ``sensitivities[i, k]`` is the derivative of ``y[i]`` for sensitivity `k`.
    integrals : ndarray or None
        The integral of `integrand` from the start to each time.
    integral_sensitivities : ndarray or None
        ``integral_sensitivities[i, k]`` is the derivative of ``integrals[i]`` for sensitivity `k`.
    errors : ndarray or None
        With `estimate_error`, an estimate of `y` less the true solution.
    """

    t: Vector
    y: Array
    status: str
    events: list[Occurrence]
    stats: dict[str, Any]
    sensitivities: Array | None = None
    integrals: Array | None = None
    integral_sensitivities: Array | None = None
    errors: Array | None = None
    _pieces: list[Piece] = field(default_factory=list)
    # The start of the run, and the end of each piece.
    _knots: list[float] = field(default_factory=list)

    def __repr__(self) -> str:
        return (
            f"<Solution: status {self.status!r}, y of shape {self.y.shape}, "
            f"{len(self.events)} events, {self.stats['steps']} steps>"
        )

    def interpolate(self, t: ArrayLike, derivative: int = 0) -> Array:
        """Give the state, or a derivative in time, anywhere in a run with `dense_output`.

        The shape of `t` comes before that of the state. At a reset this is the state just before.
        """
        if not self._pieces:
            raise ValueError("the run has kept no interpolant; set dense_output=True")
        times, knots = reals("t", t), self._knots
        require_within(times, (knots[0], knots[-1]))
        sign = -1 if knots[-1] < knots[0] else 1
        owners = np.searchsorted(sign * np.array(knots[1:]), sign * times)
        states = np.empty(times.shape + self.y.shape[1:], self.y.dtype)
        for owner in np.unique(owners):
            states[owners == owner] = self._pieces[owner](times[owners == owner], derivative)
        return states


@dataclass(frozen=True)
class Output:
    """One of the arrays that a run has at each time."""

    read: Callable[[], Vector]
    layout: Layout
    # The axes before those of the layout.
    leading: tuple[int, ...] = ()

    def shaped(self, flat: Vector, *outer: int) -> Array:
        """View the values of one time, or of `outer` times."""
        return self.layout.shaped(flat.reshape(*outer, *self.leading, self.layout.size))


class Record:
    """A solution in the making. The outputs go by the names of its attributes."""

    def __init__(self, t0: float, outputs: dict[str, Output]) -> None:
        self._outputs = outputs
        self._times: list[float] = []
        # These grow in place, where lists of arrays would have to be copied at the end.
        self._values = {name: bytearray() for name in outputs}
        self._pieces: list[Piece] = []
        self._knots = [t0]

    def ends_at(self, t: float) -> bool:
        """Tell whether the latest outputs are those of this time."""
        return self._times[-1:] == [t]

    def keep_outputs(self, t: float, **known: Vector) -> None:
        """Add the present outputs. Those that are not `known` are read, all or none."""
        rows = {
            name: known[name] if name in known else output.read()
            for name, output in self._outputs.items()
        }
        self._times.append(t)
        for name, row in rows.items():
            self._values[name] += row.data

    def keep_piece(self, t: float, piece: Piece) -> None:
        """Bring the interpolant up to t."""
        if t != self._knots[-1] or not self._pieces:
            self._pieces.append(piece)
            self._knots.append(t)

    def finish(self, status: str, events: list[Occurrence], stats: dict[str, Any]) -> Solution:
        """Hand over what has been kept."""
        arrays = {
            name: output.shaped(np.frombuffer(self._values[name]), len(self._times))
            for name, output in self._outputs.items()
        }
        return Solution(
            t=np.array(self._times),
            status=status,
            events=events,
            stats=stats,
            _pieces=self._pieces,
            _knots=self._knots,
            **arrays,
        )
