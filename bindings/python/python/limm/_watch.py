"""The time limit and the progress bar of one call."""

from __future__ import annotations

import math
import time
from typing import Any

from ._errors import IntegrationError

# The seconds between two looks at the bar and the limit.
INTERVAL = 0.02


class Watch:
    """Follows a call that goes from one time to another."""

    def __init__(self, span: tuple[float, float], time_limit: float, progress: bool) -> None:
        self._start, self._limit, self._began = span[0], time_limit, time.monotonic()
        self.interval = min(INTERVAL, time_limit) if progress or time_limit < math.inf else math.inf
        self._bar = progress_bar(abs(span[1] - span[0])) if progress else None

    def __enter__(self) -> Watch:  # noqa: PYI034
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, t: float) -> None:
        """Move the bar to t."""
        if self._bar is not None:
            self._bar.set_postfix_str(f"t = {t:.6g}", refresh=False)
            self._bar.n = abs(t - self._start)
            self._bar.update(0)

    def check(self, t: float) -> None:
        """Move the bar, and fail if the time is up."""
        self.show(t)
        if time.monotonic() - self._began > self._limit:
            message = f"at t = {t!r} the time limit of {self._limit:g} s is reached"
            raise IntegrationError(
                f"{message}; call again to go on, or raise time_limit", "time_limit", t
            )


def progress_bar(length: float) -> Any:
    """Open a bar. A run without an end shows only its time."""
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm; run pip install tqdm") from error
    if not 0 < length < math.inf:
        return tqdm(bar_format="[{elapsed}{postfix}]", miniters=0)
    return tqdm(
        total=length, bar_format="{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]", miniters=0
    )
