"""Where the time goes: exclusive wall time and call counts of named sections."""

from collections import defaultdict
from collections.abc import Callable
from functools import wraps
from time import perf_counter

_seconds: defaultdict[str, float] = defaultdict(float)
_calls: defaultdict[str, int] = defaultdict(int)
_nested = [0.0]


def timed[**P, R](section: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Charge a function's time, less that of the timed functions it calls, to `section`."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
            _nested.append(0.0)
            start = perf_counter()
            try:
                return function(*args, **kwargs)
            finally:
                spent = perf_counter() - start
                _seconds[section] += spent - _nested.pop()
                _calls[section] += 1
                _nested[-1] += spent

        return wrapper

    return decorate


def sections() -> dict[str, tuple[float, int]]:
    """Seconds and calls of each section since the process began, the longest first."""
    return {name: (_seconds[name], _calls[name]) for name in sorted(_seconds, key=lambda name: -_seconds[name])}
