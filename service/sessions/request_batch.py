"""A session's computing: from the bytes of waiting requests to records and replies.

Nothing here touches the event loop, so a large batch can run on a thread.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import orjson

from ...estimators import Plant
from .. import limits
from ..alarms.episodes import follow
from ..alarms.state_machine import AlarmTransaction
from ..errors import InvalidSample, RefusedSample, SampleConflict, ServiceError, TooLarge, Unavailable, quote
from ..pipeline.pipeline import Pipeline
from ..pipeline.result_formats import with_current_keys
from ..pipeline.samples import Outages, Sample, decode_json, parse_sample
from ..pipeline.timeline import PlacedSample
from ..storage.interface import Record
from .ids_flag import IdsFlag

# Long enough to hide the cost of a call; short enough to bound memory and to let other threads run.
_ESTIMATE_ROWS = 1024
_YEAR = 365 * 86_400


@dataclass(slots=True)
class OrderedSource:
    """One ordered source of requests, such as a socket.

    Once halted, nothing more is taken from it. Otherwise the samples behind one that has to be sent
    again would pass it, and turn its step into a gap.
    """

    stop_on_error: bool = False
    halted: bool = False
    assembled: bool = False
    """Its samples were put together from tags by the server itself."""


@dataclass(slots=True)
class Request:
    """One HTTP body or WebSocket message: a sample or a list, taken whole or not at all."""

    body: bytes
    weight: int
    source: OrderedSource
    reply: asyncio.Future[bytes | ServiceError]
    is_list: bool = False
    samples: Sequence[Sample] = ()
    entries: Sequence[PlacedSample] = ()
    error: ServiceError | None = None

    def outcome(self) -> bytes | ServiceError:
        if self.error is not None:
            return self.error
        if self.is_list:
            return b"[%b]" % b",".join([entry.result for entry in self.entries])
        result: bytes = self.entries[0].result
        return result


def width(plant: Plant) -> int:
    """The size of a sample and its result grows with this, however short the sample's text is."""
    return len(plant.states) + len(plant.inputs) + len(plant.outputs)


def longest_list(plant: Plant) -> int:
    return min(limits.MESSAGE_SAMPLES, limits.MESSAGE_VALUES // width(plant))


class RequestBatch:
    """Requests that waited together. Call `read`, look up `passed_steps` and `passed_times`, then `run`."""

    def __init__(self, pipeline: Pipeline, requests: Sequence[Request], clock: Callable[[], float]) -> None:
        self._pipeline = pipeline
        self._requests = requests
        self._clock = clock
        self.passed_steps: set[int] = set()
        self.passed_times: set[float] = set()
        self.seconds = 0.0
        self.stranded = 0
        """How many requests were refused only because of a jump by the latest sample."""

    def read(self) -> None:
        """Parse the requests, and collect the steps and times of possible repeats, to be looked up."""
        started = self._clock()
        position = self._pipeline.timeline.position
        for request in self._requests:
            try:
                self._parse(request)
            except ServiceError as error:
                request.error = error
                continue
            for sample in request.samples:
                if not position.has_passed(sample):
                    continue
                if sample.k is not None:
                    self.passed_steps.add(sample.k)
                elif sample.seconds is not None:
                    self.passed_times.add(sample.seconds)
        self.seconds += self._clock() - started

    def run(self, passed: Sequence[Record], flag: IdsFlag, alarms: AlarmTransaction) -> list[Record]:
        """Advance the pipeline and the alarms over the new samples, and return the records to append."""
        started = self._clock()
        timeline = self._pipeline.timeline
        plant = self._pipeline.plant
        if passed:
            timeline.remember(
                PlacedSample(r.k, parse_sample(plant, orjson.loads(r.sample)), with_current_keys(r.result))
                for r in passed
            )
        new: list[PlacedSample] = []
        for request in self._requests:
            new += self._place(request)
        timeline.forget()
        flag.mark(new)
        _mark_outages(new, alarms)
        records = []
        for start in range(0, len(new), _ESTIMATE_ROWS):
            entries = new[start : start + _ESTIMATE_ROWS]
            results = self._pipeline.estimate(entries)
            follow(alarms, plant, results)
            for entry, result in zip(entries, results, strict=True):
                entry.result = _encode(result)
                sample = _encode(entry.sample.to_json(entry.k))
                records.append(Record(entry.k, entry.sample.seconds, sample, entry.result))
        self.seconds += self._clock() - started
        return records

    def _parse(self, request: Request) -> None:
        if len(request.body) > limits.MESSAGE_BRACKETS < sum(map(request.body.count, b"{[")):
            raise TooLarge(f"a message holds at most {limits.MESSAGE_BRACKETS} objects and lists")
        decoded = decode_json(request.body)
        request.is_list = isinstance(decoded, list)
        if request.is_list and len(decoded) > (most := longest_list(self._pipeline.plant)):
            raise TooLarge(f"a list holds at most {most} samples of this plant, got {len(decoded)}")
        request.samples = self._pipeline.parse(decoded if request.is_list else [decoded])
        horizon = time.time() + limits.SECONDS_AHEAD
        for index, sample in enumerate(request.samples):
            if sample.seconds is not None and sample.seconds > horizon:
                reason = (
                    f"t: {quote(sample.t)} is more than {limits.SECONDS_AHEAD // 60} minutes ahead of the "
                    "server's clock; check the sender's clock and time zone (a time without one is UTC)"
                )
            elif sample.out is not None:  # Else a sender could silence alarms, past the audit trail.
                reason = (
                    "out_of_service: only the server sets this, when an operator asks; "
                    "a log that has it replays without a server"
                )
            else:
                continue
            error = InvalidSample(reason, sample.k)
            error.index = index
            raise error

    def _refuse_huge_jump(self, samples: Sequence[Sample]) -> None:
        """Only a sender is held to this. A stored log replays with whatever jumps it has."""
        next_k = self._pipeline.next_k
        most = min(limits.GAP_STEPS, limits.GAP_YEARS * _YEAR / self._pipeline.plant.period)
        for index, sample in enumerate(samples):
            if sample.k is None:
                continue
            if next_k is not None and sample.k - next_k > most:
                error = InvalidSample(
                    f"k: step {sample.k} is too far beyond step {next_k}, as a gap has at most {most:,.0f} "
                    "steps; if the counter has really jumped, reset the plant",
                    sample.k,
                )
                error.index = index
                raise error
            next_k = max(next_k or 0, sample.k + 1)

    def _place(self, request: Request) -> list[PlacedSample]:
        timeline = self._pipeline.timeline
        if request.source.halted:
            request.error = Unavailable("an earlier message of this stream was not taken")
        elif request.error is None:
            try:
                self._refuse_huge_jump(request.samples)
                request.entries, new = timeline.place(request.samples)
            except RefusedSample as error:
                request.error = error
                if isinstance(error, SampleConflict) and error.index is not None:
                    self.stranded += timeline.is_stranded(request.samples[error.index])
            else:
                return new
        if isinstance(request.error, RefusedSample):
            request.error.next_k = self._pipeline.next_k
            if not request.is_list:
                request.error.index = None
        if request.source.stop_on_error:
            request.source.halted = True
        return []


def _mark_outages(new: Sequence[PlacedSample], alarms: AlarmTransaction) -> None:
    state = alarms.alarm_state
    if state.outages:
        out = Outages(state.out_of_service, tuple(state.sensors_out))
        for entry in new:
            entry.sample.out = out
    if new and state.just_taken_out:
        # The estimator learns of an outage only from the log, so one between two samples takes the second.
        sensors = tuple(dict.fromkeys(state.sensors_out + state.just_taken_out))
        new[0].sample.out = Outages(state.out_of_service, sensors)
        alarms.edit().just_taken_out = []


def _encode(document: object) -> bytes:
    # orjson leaves each output in a buffer of a kilobyte or more; a copy takes only its length.
    return memoryview(orjson.dumps(document)).tobytes()
