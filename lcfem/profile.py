"""Where the time goes: exclusive wall time and call counts of named sections."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from time import perf_counter


@dataclass(slots=True)
class _Account:
    seconds: float = 0.0
    calls: int = 0


_accounts: defaultdict[str, _Account] = defaultdict(_Account)
#: The time charged to any section so far. A section's own clock stands still while this one runs.
_all = _Account()


def timed[**P, R](section: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Charge a function's time, less that of the timed functions it calls, to `section`."""
    account = _accounts[section]

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
            start = perf_counter() - _all.seconds
            try:
                return function(*args, **kwargs)
            finally:
                own = perf_counter() - _all.seconds - start
                _all.seconds += own
                account.seconds += own
                account.calls += 1

        return wrapper

    return decorate


def sections() -> dict[str, tuple[float, int]]:
    """Seconds and calls of each section since the process began, the longest first."""
    ranked = sorted(_accounts.items(), key=lambda item: -item[1].seconds)
    return {name: (account.seconds, account.calls) for name, account in ranked if account.calls}
