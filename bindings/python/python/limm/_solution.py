"""What a run has computed."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._dense import Piece, require_within
from ._events import Occurrence
from ._layout import Array, Layout, Vector, reals


@dataclass(frozen=True, eq=False, repr=False)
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
    """

    t: Vector
    y: Array
    status: str
    events: list[Occurrence]
    stats: dict[str, Any]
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


class Record:
    """A solution in the making."""

    def __init__(self, t0: float, layout: Layout) -> None:
        self._layout = layout
        self._times: list[float] = []
        # It grows in place, where a list of states would have to be copied at the end.
        self._states = bytearray()
        self._pieces: list[Piece] = []
        self._knots = [t0]

    def ends_at(self, t: float) -> bool:
        """Tell whether the latest state is that of this time."""
        return self._times[-1:] == [t]

    def keep_state(self, t: float, y: Vector) -> None:
        """Add an output."""
        self._times.append(t)
        self._states += y.data

    def keep_piece(self, t: float, piece: Piece) -> None:
        """Bring the interpolant up to t."""
        if t != self._knots[-1] or not self._pieces:
            self._pieces.append(piece)
            self._knots.append(t)

    def finish(self, status: str, events: list[Occurrence], stats: dict[str, Any]) -> Solution:
        """Hand over what has been kept."""
        states = self._layout.shaped(np.frombuffer(self._states).reshape(-1, self._layout.size))
        times = np.array(self._times)
        return Solution(times, states, status, events, stats, self._pieces, self._knots)
