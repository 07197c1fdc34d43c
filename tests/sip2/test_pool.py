import asyncio
import random
from contextlib import suppress

import pytest

import sip2
from tests.sip2.peers import HANG_UP, STATUS, ScriptedServer, closed_port, echo_item, until


def pool_for(port, size=2, timeout=100, **options):
    peer = sip2.Peer(host="127.0.0.1", port=port, user="gate", password="pw", timeout=timeout)
    return sip2.Pool(peer, size, **options)


async def look_up(pool, barcode="31", urgent=False):
    async with pool.connection(urgent=urgent) as connection:
        return (await connection.request(sip2.ItemInformation(item_id=barcode))).item_id


@pytest.fixture
async def ils():
    async with ScriptedServer(then=echo_item) as server:
        yield server


async def test_connects_lazily_and_gives_each_caller_its_own_reply(ils):
    async with pool_for(ils.port, 4) as pool:
        assert (pool.open, pool.up, pool.status) == (0, None, None)
        barcodes = [str(n) for n in range(200)]
        assert await asyncio.gather(*[look_up(pool, each, True) for each in barcodes]) == barcodes
        assert (pool.up, pool.status.supports("15"), pool.in_use, pool.waiting) == (
            True,
            True,
            0,
            0,
        )
        await until(lambda: pool.open == 4)  # the first may have served everyone
    assert len(ils.writers) == 4
    await until(lambda: not ils.open)


async def test_background_work_leaves_a_connection_for_people(ils):
    async with pool_for(ils.port) as pool:
        async with pool.connection():
            second = asyncio.create_task(look_up(pool))
            await until(lambda: pool.waiting == 1)
            assert await look_up(pool, urgent=True) == "31"
            assert (pool.waiting, pool.in_use, pool.open) == (1, 1, 2)
        assert await second == "31"


async def test_people_go_first_but_background_work_gets_its_turn(ils):
    async with pool_for(ils.port, 1) as pool:
        async with pool.connection():
            tasks = [asyncio.create_task(look_up(pool, "job"))]
            tasks += [asyncio.create_task(look_up(pool, "person", True)) for _ in range(20)]
            await until(lambda: pool.waiting == 21)
        await asyncio.gather(*tasks)
    assert [b"ABjob" in frame for frame in ils.got(b"17")].index(True) == 8


async def test_the_queue_and_the_wait_are_bounded(ils):
    async with pool_for(ils.port, 1, max_waiting=2) as pool, pool.connection():
        queued = [asyncio.create_task(look_up(pool)) for _ in range(2)]
        await until(lambda: pool.waiting == 2)
        with pytest.raises(sip2.PoolBusyError, match="already wait"):
            await look_up(pool)
        pool._wait = 0.01
        with pytest.raises(sip2.PoolBusyError, match="no free connection"):
            await look_up(pool, urgent=True)
        assert pool.waiting == 2
        for task in queued:
            task.cancel()
        await until(lambda: pool.waiting == 0)


async def test_an_outage_fails_all_waiters_with_its_cause_and_ends_for_a_person(monkeypatch):
    monkeypatch.setattr("sip2.pool._LONGEST_BACKOFF", 60)
    port = closed_port()
    async with pool_for(port, timeout=200) as pool:
        async with asyncio.timeout(20):
            for _ in range(3):
                calls = [look_up(pool, urgent=bool(n % 2)) for n in range(30)]
                for result in await asyncio.gather(*calls, return_exceptions=True):
                    assert isinstance(result, sip2.ConnectError) and "refused" in str(result)
        assert pool.up is False and "refused" in str(pool.last_error)
        async with ScriptedServer(then=echo_item, port=port):
            assert await look_up(pool, urgent=True) == "31"
            assert pool.up


async def test_background_callers_do_not_hammer_a_server_that_refuses_the_login(ils):
    ils.fixed[b"93"] = b"940\r"
    async with pool_for(ils.port) as pool:
        for _ in range(100):
            with pytest.raises(sip2.LoginError):
                await look_up(pool)
    assert len(ils.got(b"93")) < 10


async def test_a_server_that_licenses_one_login_still_serves_everyone(ils):
    ils.fixed[b"93"] = lambda frame: b"941\r" if len(ils.got(b"93")) == 1 else b"940\r"
    async with pool_for(ils.port, 4) as pool:
        assert await asyncio.gather(*[look_up(pool, urgent=True) for _ in range(30)]) == ["31"] * 30
        assert pool.up


async def test_a_connection_closed_while_idle_is_replaced(ils):
    async with pool_for(ils.port) as pool:
        await look_up(pool)
        ils.writers[0].close()
        await until(lambda: pool.open == 0)
        assert pool.up
        assert await look_up(pool) == "31"


async def test_a_late_reply_never_reaches_the_next_request(ils):
    ils.script = [None]
    async with pool_for(ils.port, 1) as pool:
        async with pool.connection() as connection:
            with pytest.raises(sip2.ReplyTimeoutError):
                await connection.request(sip2.ItemInformation(item_id="late"), timeout=0.05)
            ils.writers[0].write(echo_item(b"|ABlate|"))
        assert pool.up is False
        assert await look_up(pool, "next") == "next"


async def test_a_long_idle_connection_is_probed_before_use(ils):
    async with pool_for(ils.port, keepalive=0) as pool:
        async with pool.connection() as connection:
            connection._last_reply_at -= 61
        ils.fixed[b"99"] = lambda frame: HANG_UP if len(ils.writers) == 1 else STATUS + b"\r"
        assert await look_up(pool) == "31"
    assert [(number, frame[:2]) for number, frame in ils.frames] == [
        (1, b"93"), (1, b"99"), (1, b"99"), (2, b"93"), (2, b"99"), (2, b"17"),
    ]  # fmt: skip


async def test_keep_alive_follows_the_server_while_nobody_calls(ils):
    async with pool_for(ils.port, keepalive=0.04) as pool:
        await look_up(pool)
        await until(lambda: len(ils.got(b"99")) > 2)
        assert len(ils.writers) == 1
        ils.fixed[b"99"] = HANG_UP
        await until(lambda: pool.up is False)
        ils.fixed[b"99"] = b"98N" + STATUS[3:] + b"\r"
        await until(lambda: pool.up)
        assert pool.status.online_status is False


async def test_closing_lets_a_borrower_finish(ils):
    pool = pool_for(ils.port, 1)
    async with pool.connection() as connection:
        waiter = asyncio.create_task(look_up(pool))
        await until(lambda: pool.waiting)
        closing = asyncio.create_task(pool.close())
        with pytest.raises(sip2.ConnectError, match="being closed"):
            await waiter
        assert (await connection.request(sip2.ItemInformation(item_id="31"))).item_id == "31"
        assert not closing.done()
    await closing
    await until(lambda: not ils.open)


async def test_cancelling_callers_at_any_moment_leaks_nothing(ils):
    dice = random.Random(1)
    async with pool_for(ils.port, 3) as pool:
        tasks = {n: asyncio.create_task(look_up(pool, str(n), n % 2 == 0)) for n in range(300)}
        while alive := [task for task in tasks.values() if not task.done()]:
            await asyncio.sleep(0)
            if pool.in_use and dice.random() < 0.4:
                dice.choice(alive[:8]).cancel()
        for n, task in tasks.items():
            with suppress(asyncio.CancelledError):
                assert await task == str(n)
        assert 0 < sum(task.cancelled() for task in tasks.values()) < 300
        assert (pool.in_use, pool.waiting) == (0, 0)
        assert await look_up(pool) == "31"
    await until(lambda: not ils.open)


async def test_a_refused_login_is_tried_again_ever_more_rarely_even_for_a_person(ils):
    ils.fixed[b"93"] = b"940\r"
    async with pool_for(ils.port) as pool:
        for attempts, pause in (2, 2), (3, 4), (4, 8):
            for _ in range(30):
                with pytest.raises(sip2.LoginError):
                    await look_up(pool, urgent=True)
            assert (len(ils.got(b"93")), pool._backoff) == (attempts, pause)
            pool._backoff_timer.cancel()
            pool._try_again()
        ils.fixed[b"93"] = b"941\r"
        assert await look_up(pool) == "31"


async def test_a_login_refused_as_one_too_many_does_not_bar_the_next(ils, monkeypatch):
    monkeypatch.setattr("sip2.pool._FIRST_LOGIN_BACKOFF", 300)
    ils.fixed[b"93"] = lambda frame: b"940\r" if len(ils.got(b"93")) == 2 else b"941\r"
    async with pool_for(ils.port) as pool:
        async with pool.connection() as connection:
            waiter = asyncio.create_task(look_up(pool, urgent=True))
            await until(lambda: pool.last_error)
            await connection.close()
        assert await waiter == "31"
