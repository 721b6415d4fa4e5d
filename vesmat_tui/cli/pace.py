"""How far long work has come, and how long it has left, in words for a log."""

import time


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Pace:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._first: tuple[float, int] | None = None
        self._done = self._total = 0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def has_begun(self) -> bool:
        return self._first is not None

    def note(self, done: int, total: int) -> None:
        # The rate is taken from the first report on, so that neither compiling nor a resume's earlier points count.
        if self._first is None or done < self._done:
            self._first = self.seconds, done
        self._done, self._total = done, total

    def in_words(self) -> str:
        spent = f"{_duration(self.seconds)} so far"
        if self._first is None:
            return spent
        (since, before), done, total = self._first, self._done, self._total
        left = (
            f", about {_duration((self.seconds - since) / (done - before) * (total - done))} left"
            if done > before
            else ""
        )
        return f"{done:,} of {total:,} done ({100 * done // max(total, 1)} %), {spent}{left}"
