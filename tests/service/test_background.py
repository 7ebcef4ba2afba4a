import asyncio

import pytest

from loopwarden.service.alarms.manager import AlarmManager
from loopwarden.service.background import BackgroundTasks
from loopwarden.service.errors import Unavailable
from loopwarden.service.ingest.manager import IngestManager
from loopwarden.service.storage.retention import Retention
from support.stores import served, until_status


@pytest.mark.parametrize(
    ("owner", "purpose"),
    [(AlarmManager, "ending shelves"), (IngestManager, "tag feeds"), (Retention, "retention")],
)
def test_a_task_that_dies_is_logged_at_once_and_fails_readyz(tmp_path, monkeypatch, caplog, owner, purpose):
    fault, message, checked = asyncio.Event(), f"background task for {purpose} has died", []

    async def die(_):
        await fault.wait()
        raise RuntimeError("a defect")

    async def scenario():
        async with served(tmp_path) as http:
            assert (await http.get("/readyz")).status_code == 200
            fault.set()
            reply = await until_status(http, "/readyz", 503)
            assert (message in reply.text, "a defect" in reply.text) == (True, False)
            assert (message in caplog.text, "a defect" in caplog.text) == (True, True)
            checked.append((await http.get("/healthz")).status_code)

    monkeypatch.setattr(owner, "_run_periodically", die)
    with pytest.raises(RuntimeError, match="a defect"):
        asyncio.run(scenario())
    assert checked == [200]


def test_a_task_may_finish_or_be_stopped_but_a_stray_cancellation_is_a_death(caplog):
    async def cancelled():
        raise asyncio.CancelledError

    async def scenario():
        tasks = BackgroundTasks()
        async with tasks.running("nothing", asyncio.sleep(0), asyncio.Event().wait()):
            await asyncio.sleep(0.01)
        tasks.check()
        assert not caplog.text
        async with tasks.running("waiting", cancelled()):
            await asyncio.sleep(0.01)
            with pytest.raises(Unavailable, match="for waiting has died"):
                tasks.check()

    asyncio.run(scenario())
