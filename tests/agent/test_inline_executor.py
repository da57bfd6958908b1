import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from gridseam_agent.context import run_on
from gridseam_agent.inline_executor import InlineExecutor


def test_jobs_run_on_the_loop_until_they_prove_long():
    def job(cpu_s):
        began = time.process_time()
        while time.process_time() - began < cpu_s:
            pass
        return threading.current_thread() is threading.main_thread()

    async def main(executor):
        with pytest.raises(ZeroDivisionError):
            await run_on(executor, lambda: 1 / 0)
        queued = await asyncio.gather(*(run_on(executor, lambda s=s: job(s)) for s in (0.3, 0, 1.1, 0)))
        return [*queued, await run_on(executor, lambda: job(0))]

    with ThreadPoolExecutor(1) as thread:
        assert asyncio.run(main(InlineExecutor(thread))) == [True, True, True, False, False]


def test_the_loop_gets_turns_between_slices():
    async def main(executor):
        jobs = [asyncio.ensure_future(run_on(executor, lambda: time.sleep(0.11))) for _ in range(12)]
        await jobs[0]
        done = sum(job.done() for job in jobs)
        await asyncio.gather(*jobs)
        return done

    with ThreadPoolExecutor(1) as thread:
        assert asyncio.run(main(InlineExecutor(thread))) < 12
