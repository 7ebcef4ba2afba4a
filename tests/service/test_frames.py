"""The short way for WebSocket frames, beside uvicorn's own protocol. The transport only records."""

import asyncio
from itertools import pairwise

import uvicorn
from hypothesis import example, given
from hypothesis import strategies as st
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from uvicorn.server import ServerState

from loopwarden.service.frames import QuickFrames

LARGEST = 70_000
REQUEST = (
    b"GET / HTTP/1.1\r\nHost: here\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)
TEXT, BINARY, FIRST_PART, PART, LAST_PART, CLOSE, PING = 0x81, 0x82, 0x01, 0x00, 0x80, 0x88, 0x89


def frame(kind, payload, masked=True, length_bytes=0):
    """A length may be written in more bytes than it needs."""
    size, mask = len(payload), b"\x81\x7e\x00\xff" * masked
    length_bytes = max(length_bytes, 0 if size < 126 else 2 if size < 2**16 else 8)
    code = {0: size, 2: 126, 8: 127}[length_bytes] | 0x80 * masked
    if masked:
        payload = (int.from_bytes(payload) ^ int.from_bytes((mask * size)[:size])).to_bytes(size)
    return bytes([kind, code]) + size.to_bytes(8)[8 - length_bytes :] + mask + payload


class Wire(asyncio.Transport):
    def __init__(self):
        super().__init__()
        self.written, self.closed, self.paused = b"", False, False

    def write(self, data):
        self.written += data

    def close(self):
        self.closed = True

    def is_closing(self):
        return self.closed

    def pause_reading(self):
        self.paused = True

    def resume_reading(self):
        self.paused = False


async def opened(kind):
    """The test plays the application, through the protocol's `receive` and `send`."""

    async def idle(scope, receive, send):
        await asyncio.Future()

    config = uvicorn.Config(idle, ws_max_size=LARGEST, ws_per_message_deflate=False, log_config=None)
    protocol, wire = kind(config=config, server_state=ServerState(), app_state={}), Wire()
    protocol.connection_made(wire)
    protocol.data_received(REQUEST)
    await protocol.receive()
    await protocol.send({"type": "websocket.accept"})
    wire.written = b""
    return protocol, wire


async def outcome(kind, reads):
    protocol, wire = await opened(kind)
    received = []
    for data in reads:
        if not wire.closed:
            protocol.data_received(data)
        while not protocol.queue.empty():
            received.append(await protocol.receive())
    return received, wire.written, wire.closed, wire.paused and not wire.closed


payloads = st.text(max_size=9).map(str.encode) | st.sampled_from([125, 126, 300, 65_535, 65_536]).map(
    lambda size: b"s" * size
)
sound = st.one_of(
    st.builds(
        frame, st.sampled_from([TEXT, TEXT, BINARY]), payloads, st.just(True), st.sampled_from([0, 2, 8])
    ).map(lambda whole: [whole]),
    st.just([frame(PING, b"there?")]),
    st.just([frame(FIRST_PART, b"\xc3"), frame(PING, b""), frame(PART, b"\xa9"), frame(LAST_PART, b"!")]),
)
endings = st.sampled_from(
    [
        [],
        [frame(CLOSE, b"\x03\xe8")],
        [frame(TEXT, b"\xff")],
        [frame(TEXT, b"unmasked", masked=False)],
        [frame(TEXT | 0x40, b"reserved bit")],
        [frame(0x83, b"unknown kind")],
        [frame(LAST_PART, b"of nothing")],
        [frame(FIRST_PART, b"unfinished"), frame(PING, b"")],
        [frame(TEXT, b"s" * (LARGEST + 1))],
    ]
)


@given(st.lists(sound, max_size=6), endings, st.lists(st.tuples(st.integers(0, 20), st.integers(0, 16))))
@example([[frame(TEXT, b"s" * 300, True, 8)]], [], [(0, offset) for offset in range(16)])
@example([[frame(BINARY, frame(TEXT, b"inside"), True)]], [], [(0, 6)])
def test_any_frames_in_any_reads_have_the_outcome_that_the_library_gives(messages, ending, cuts):
    frames = [*(each for message in messages for each in message), *ending, frame(TEXT, b"last")]
    stream = b"".join(frames)
    places = {len(b"".join(frames[: number % len(frames)])) + offset for number, offset in cuts}
    reads = [stream[start:stop] for start, stop in pairwise([*sorted({0, *places}), None])]
    assert asyncio.run(outcome(QuickFrames, reads)) == asyncio.run(outcome(WebSocketsSansIOProtocol, frames))


def test_a_reply_of_any_length_is_one_frame_with_its_length_in_the_fewest_bytes():
    async def main():
        protocol, wire = await opened(QuickFrames)
        texts = ["é" * 100, *("s" * size for size in (0, 125, 126, 65_535, 65_536))]
        for text in texts:
            await protocol.send({"type": "websocket.send", "text": text})
        assert wire.written == b"".join(frame(TEXT, text.encode(), masked=False) for text in texts)

    asyncio.run(main())


def test_a_reply_waits_while_the_peer_does_not_read():
    async def main():
        protocol, wire = await opened(QuickFrames)
        protocol.pause_writing()
        assert not protocol.is_idle()
        sending = asyncio.create_task(protocol.send({"type": "websocket.send", "text": "s" * 200}))
        await asyncio.sleep(0)
        assert not wire.written
        protocol.resume_writing()
        await sending
        assert wire.written == frame(TEXT, b"s" * 200, masked=False)

    asyncio.run(main())


def test_reading_stops_while_messages_wait():
    async def main():
        protocol, wire = await opened(QuickFrames)
        protocol.data_received(frame(TEXT, b"1"))
        assert not wire.paused
        protocol.data_received(frame(TEXT, b"2"))
        assert ((await protocol.receive())["text"], wire.paused) == ("1", True)
        assert not protocol.is_idle()
        assert ((await protocol.receive())["text"], wire.paused) == ("2", False)
        assert protocol.is_idle()

    asyncio.run(main())


def test_the_peers_close_is_read_though_messages_were_left_waiting():
    async def main():
        protocol, wire = await opened(QuickFrames)
        protocol.data_received(frame(TEXT, b"1") + frame(TEXT, b"2"))
        await protocol.send({"type": "websocket.close"})
        protocol.data_received(frame(TEXT, b"3"))
        assert not wire.paused
        protocol.data_received(frame(CLOSE, b"\x03\xe8"))
        assert wire.closed

    asyncio.run(main())
