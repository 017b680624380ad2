"""A worker takes the work of many sensors from pause to pause together."""

import asyncio

from stream_core.worker.scheduling import Lockstep


def work(name, stages, done):
    for stage in range(stages):
        done.append(f"{name}{stage}")
        yield


def test_work_that_comes_together_takes_turns_and_what_is_cancelled_is_not_begun():
    async def run():
        lockstep, done = Lockstep(), []
        a, b, c = (
            lockstep.run(work(name, stages, done)) for name, stages in zip("abc", (1, 2, 3), strict=True)
        )
        b.cancel()
        await asyncio.gather(a, c)
        await lockstep.run(work("d", 2, done))
        return done

    assert asyncio.run(run()) == ["a0", "c0", "c1", "c2", "d0", "d1"]


def test_a_fault_reaches_all_who_wait():
    def faulty():
        yield
        raise ValueError

    async def run():
        lockstep = Lockstep()
        return await asyncio.gather(*map(lockstep.run, (faulty(), work("a", 3, []))), return_exceptions=True)

    assert list(map(type, asyncio.run(run()))) == [ValueError, ValueError]
