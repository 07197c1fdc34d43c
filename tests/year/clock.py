"""An event loop whose clock jumps to the next thing that will happen, so a year takes minutes."""

import asyncio
import heapq
import itertools
import math
import selectors
from contextlib import contextmanager

HOUR, DAY = 3600, 86400
_POLL = 0.99  # the gateway's idle loops wake every second, or less often


class _NoSockets(selectors.SelectSelector):
    def __init__(self, idle):
        super().__init__()
        self._idle = idle

    def select(self, timeout=None):
        if timeout != 0:
            self._idle(timeout)
        return []


class Clock(asyncio.SelectorEventLoop):
    """While somebody waits for an answer, every timer fires on time.

    Otherwise the clock skips to the world's next alarm or the gateway's next job. To the
    gateway's idle loops, that is a machine waking from sleep: each runs once, and catches up.
    """

    def __init__(self, start):
        super().__init__(_NoSockets(self._idle))
        self._clock_resolution = 1e-6  # a float cannot count nanoseconds for a year
        self.next_job = lambda: None  # when the gateway next has work that can succeed
        self._start, self._elapsed = start, 0.0
        self._alarms, self._order = [], itertools.count()
        self._short_timers = []
        self._waiting = 0
        self._overdue = None, 1

    def time(self):
        return self._elapsed

    def now(self):
        return self._start + self._elapsed

    def until(self, moment):
        alarm = self.create_future()
        heapq.heappush(self._alarms, (moment - self._start, next(self._order), alarm))
        return alarm

    @contextmanager
    def somebody_waits(self):
        self._waiting += 1
        try:
            yield
        finally:
            self._waiting -= 1

    def call_at(self, when, callback, *args, context=None):
        timer = super().call_at(when, callback, *args, context=context)
        if when - self._elapsed < _POLL:
            heapq.heappush(self._short_timers, timer)
        return timer

    def run_in_executor(self, executor, function, *args):
        """Threads would make the order of events a matter of luck."""
        result = self.create_future()
        try:
            result.set_result(function(*args))
        except Exception as error:
            result.set_exception(error)
        return result

    def _idle(self, to_next_timer):
        timers, alarms = self._short_timers, self._alarms
        while timers and (timers[0].cancelled() or timers[0].when() <= self._elapsed):
            heapq.heappop(timers)
        if to_next_timer and (self._waiting or timers):
            wake = self._elapsed + to_next_timer
        else:
            wake = self._when_a_job_is_due()
        wake = min(wake, alarms[0][0] if alarms else math.inf)
        assert wake < math.inf, "everything waits, and nothing is due"
        self._elapsed = max(wake, self._elapsed)
        while alarms and alarms[0][0] <= self._elapsed:
            if not (alarm := heapq.heappop(alarms)[2]).done():
                alarm.set_result(None)

    def _when_a_job_is_due(self):
        if (due := self.next_job()) is None:
            return math.inf
        # A job that stays due without running is being held back, so wake ever more seldom.
        pause = 2 * self._overdue[1] if due == self._overdue[0] else 1
        self._overdue = due, min(pause, HOUR)
        return max(due - self._start, self._elapsed + pause) + 0.001
