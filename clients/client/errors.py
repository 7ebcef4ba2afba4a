"""The client's one exception."""

from typing import Any

_RETRYABLE = frozenset({"unreachable", "unavailable", "storage_failed"})


class ClientError(Exception):
    """The server refused a request, or could not be reached.

    `code` is stable and `message` is for people. For a refused sample, `k` is its own `k` if it has one,
    `next_k` the step that the plant expects, and `index` its place in the list or stream, from 0.
    """

    def __init__(
        self,
        code: str,
        message: str,
        k: int | None = None,
        next_k: int | None = None,
        index: int | None = None,
    ) -> None:
        super().__init__(code, message, k, next_k, index)
        self.code = code
        self.message = message
        self.k = k
        self.next_k = next_k
        self.index = index

    def __str__(self) -> str:
        return self.message


def from_reply(error: dict[str, Any]) -> ClientError:
    return ClientError(
        error["code"], error["message"], error.get("k"), error.get("next_k"), error.get("index")
    )


def is_retryable(error: ClientError) -> bool:
    return error.code in _RETRYABLE
