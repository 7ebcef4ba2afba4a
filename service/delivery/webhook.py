"""Posts events, signed as the Standard Webhooks specification has it."""

import base64
import hmac
import ssl
import time
from collections.abc import Mapping, Sequence

import httpx
import orjson

from .failures import Undelivered, attempt

_LONGEST_REPLY = 64 * 1024


class Webhook:
    batch = 1

    def __init__(
        self, url: httpx.URL, key: bytes, headers: Mapping[str, str], tls: ssl.SSLContext | None
    ) -> None:
        self._url, self._key, self._headers = url, key, headers
        # A bare transport follows no redirect, takes no proxy from the environment, and logs no URL.
        self._transport = httpx.AsyncHTTPTransport(verify=tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))

    async def send(self, events: Sequence[bytes]) -> None:
        for body in events:
            async with attempt():
                reply = await self._transport.handle_async_request(self._request(body))
                try:
                    # Reading a short reply to its end keeps the connection for the next event.
                    async for _ in reply.aiter_raw():
                        if reply.num_bytes_downloaded > _LONGEST_REPLY:
                            break
                finally:
                    await reply.aclose()
            if not reply.is_success:
                raise Undelivered(f"it answered HTTP {reply.status_code}")

    async def close(self) -> None:
        await self._transport.aclose()

    def _request(self, body: bytes) -> httpx.Request:
        event_id, now = orjson.loads(body)["id"], int(time.time())
        signature = hmac.digest(self._key, f"{event_id}.{now}.".encode() + body, "sha256")
        headers = httpx.Headers({"user-agent": "Loopwarden", "content-type": "application/json"})
        headers.update(self._headers)
        headers["webhook-id"] = event_id
        headers["webhook-timestamp"] = str(now)
        headers["webhook-signature"] = f"v1,{base64.b64encode(signature).decode()}"
        return httpx.Request("POST", self._url, headers=headers, content=body)
