"""Turns reports of progress into a share that never falls, and never reaches 1 while the work goes on.

A report alone cannot be shown, because the plan changes. A simulation learns from its first runs how many it needs,
and may then hand over to splitting, which counts from zero again. So each new plan is given what is left of the
share.
"""

import threading

_HIGHEST_SHARE = 0.99
# A part of the work that begins with the share fuller than this would seem to stand still, so it gets no share.
_TOO_FULL_FOR_ANOTHER_PART = 0.9


class ShareDone:
    """Any thread may report to it."""

    def __init__(self) -> None:
        self.share: float | None = None
        """None while nothing is known about how much remains."""
        self.done = 0
        self.total = 0
        self.part = 0
        """The number of the present part of the work, from 1 on. Each part counts from the start again."""
        self.plan_has_changed = False
        self._share_before_plan = 0.0
        self._done_before_plan = 0
        self._is_used_up = False
        self._lock = threading.Lock()

    def _start_plan(self, done_before: int) -> None:
        self.plan_has_changed = True
        self._share_before_plan = self.share or 0.0
        self._done_before_plan = done_before

    def report(self, done: int, total: int) -> None:
        with self._lock:
            # Threads may report out of turn, so a count that is only a little lower does not begin a new part.
            starts_again = done < self.done and (total != self.total or 2 * done < self.done)
            if not self.part:
                self.part = 1
            elif starts_again:
                self.part += 1
                self._start_plan(0)
                self._is_used_up |= self._share_before_plan > _TOO_FULL_FOR_ANOTHER_PART
            elif total != self.total:
                self._start_plan(self.done)
            elif done < self.done:
                return
            self.done = done
            self.total = total
            if self._is_used_up:
                self.share = None
            elif done < total:
                # The end of a plan is left out, since only the caller's return shows that no other follows.
                share_of_plan = (done - self._done_before_plan) / (total - self._done_before_plan)
                share = self._share_before_plan + (1 - self._share_before_plan) * share_of_plan
                self.share = min(max(share, self.share or 0.0), _HIGHEST_SHARE)

    def in_words(self) -> str:
        """How far the work has come, or nothing if that is not known. Counts are left out if they would mislead."""
        with self._lock:
            counts = f"{self.done:,} of {self.total:,} done"
            has_counts = self.done < self.total
            if self.share is None:
                return f"part {self.part}, {counts}" if has_counts else ""
            percent = f"{int(round(100 * self.share, 9))} %"
            return f"{counts} ({percent})" if has_counts and not self.plan_has_changed else f"{percent} done"
