"""As much traffic as the machine can take, and no more.

The run's leases and timeouts are a second or two. On an overloaded machine every job would outlive
its lease, and the run would crawl.
"""

import asyncio
import statistics

MOST_STORIES = 200
_FEWEST = 8
_SLOW = 0.1  # seconds for a look-up


class Throttle:
    """`allowed` is how many stories may run at once. Clients add their look-ups' `delays`."""

    def __init__(self):
        self.allowed = _FEWEST
        self.delays = []

    async def regulate(self):
        while True:
            await asyncio.sleep(0.25)
            delays, self.delays = self.delays, []
            if delays and statistics.median(delays) > _SLOW:
                self.allowed = max(self.allowed * 0.9, _FEWEST)
            elif delays:
                self.allowed = min(self.allowed + 2, MOST_STORIES)
