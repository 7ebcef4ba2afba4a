"""Compares what a restarted server holds with what it acknowledged, and with an unbroken run."""

import time
from itertools import accumulate

import httpx
import orjson

from loopwarden.clients import Client

from .senders import Json, Sender, Violation

# A sample is sent again only if it will not expire before the server can compare the two.
_RESEND_MARGIN_SECONDS = 15


def audit_samples(client: Client, sender: Sender, keep_seconds: float) -> int:
    """Call it before anything is sent again. Returns how many samples were stored but not acknowledged."""
    plant = client.plant(sender.id)
    stored, start = plant["samples"], sender.audited
    if stored < max(sender.acknowledged, start + len(sender.expected)):
        raise Violation(f"{sender.id}: {sender.acknowledged} were acknowledged, and {stored} are left")
    if stored not in accumulate(map(len, sender.unanswered), initial=sender.acknowledged):
        raise Violation(f"{sender.id}: it holds {stored} samples, which is not the end of a message sent")
    sender.run_unbroken(stored)
    if sender.replies != sender.expected[: sender.acknowledged - start]:
        raise Violation(f"{sender.id}: a reply from step {start} on differs from an unbroken run")
    held = list(client.results(sender.id, from_k=start))
    until_expiry = sender.audited_at + keep_seconds - time.monotonic()
    gone = max(len(sender.expected) - max(len(held), 1), 0) if until_expiry < 0 else 0
    if held != sender.expected[gone:]:
        raise Violation(f"{sender.id}: the stored results from step {start} on differ from an unbroken run")

    unacknowledged = stored - sender.acknowledged
    # Without `k` or `t` a repeat is a new sample, so such a sender asks where to go on.
    resend = sender.habit.key is not None and until_expiry > _RESEND_MARGIN_SECONDS
    while not resend and sender.acknowledged < stored:
        sender.acknowledged += len(sender.unanswered.popleft())
    del sender.expected[: sender.acknowledged - start]
    sender.audited, sender.replies = sender.acknowledged, []
    if not sender.expected:
        sender.audited_at = time.monotonic()
    return int(unacknowledged)


def audit_events(url: str, sender: Sender) -> int:
    """Call it after `audit_samples`. Returns how many events there are."""
    stored: list[Json] = []
    query: Json = {"plant": sender.id, "limit": 1000}
    while True:
        page = httpx.get(f"{url}/v1/events", params=query, timeout=120, trust_env=False).json()
        stored += page["events"]
        if page["next_before"] is None:
            break
        query["before"] = page["next_before"]
    expected = [orjson.loads(event.body) for event in sender.alarms.events]
    if list(map(_gist, reversed(stored))) != list(map(_gist, expected)):
        raise Violation(
            f"{sender.id}: its {len(stored)} events are not the {len(expected)} of an unbroken run"
        )
    return len(stored)


def _gist(event: Json) -> list[object]:
    """Without the ids and the clock's times, which differ between runs."""
    return [event["type"], *(event["alarm"][key] for key in ("cause", "first_k", "last_k", "samples"))]
