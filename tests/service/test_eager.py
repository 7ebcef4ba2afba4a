import asyncio

import pytest

from loopwarden.service.eager import start_eagerly


def test_work_that_never_waits_is_done_at_once_and_needs_no_task():
    done = []

    async def work():
        done.append(True)

    assert start_eagerly(work()) is None
    assert done == [True]


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("ending", ["result", "failure", "cancellation"])
def test_work_that_waits_goes_on_as_a_task_and_meets_whatever_ends_its_wait(ending, late):
    async def main():
        first, seen = asyncio.Future(), []

        async def work():
            try:
                seen.append(await first)
            except (KeyError, asyncio.CancelledError) as error:
                seen.append(type(error))
            await asyncio.sleep(0.001)
            raise ValueError("the end")

        task = start_eagerly(work())
        if late:
            await asyncio.sleep(0)
        if ending == "cancellation":
            (task if late else first).cancel()
        else:
            first.set_result(7) if ending == "result" else first.set_exception(KeyError())
        with pytest.raises(ValueError, match="the end"):
            await task
        return seen

    expected = {"result": 7, "failure": KeyError, "cancellation": asyncio.CancelledError}
    assert asyncio.run(main()) == [expected[ending]]
