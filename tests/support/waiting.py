import asyncio
import inspect
import time


async def until(condition, timeout=20):
    """Poll until `condition` (plain or async) gives something true, and return that."""
    deadline, pause = time.monotonic() + timeout, 0.002
    while True:
        result = condition()
        if result := await result if inspect.isawaitable(result) else result:
            return result
        if time.monotonic() > deadline:
            raise AssertionError(f"still not true after {timeout} s: {condition}")
        await asyncio.sleep(pause := min(pause * 1.5, 0.05))
