"""A server without tokens, and the pages in its operator's browser."""

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from support.traffic import random_walk


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://example.com"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "example.com"},
        {"Host": "127.0.0.1.example.com:8000", "Origin": "http://127.0.0.1.example.com:8000"},
        {"Host": "example.com@localhost"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
    ],
)
def test_a_foreign_page_can_neither_feed_nor_read(http, new_plant, headers):
    path = f"/v1/plants/{new_plant(random_walk())}"
    fed = http.post(f"{path}/samples", content='{"y": [1]}', headers=headers)
    for reply in (fed, http.get(path, headers=headers)):
        assert (reply.status_code, reply.json()["error"]["code"]) == (403, "foreign_origin")
    assert http.get(path).json()["samples"] == 0


@pytest.mark.parametrize("route", ["stream", "watch"])
def test_only_the_servers_own_page_opens_a_socket(server, new_plant, route):
    url = server.socket_url(f"/v1/plants/{new_plant(random_walk())}/{route}")
    with pytest.raises(InvalidStatus, match="403"), connect(url, origin="https://example.com", proxy=None):
        pass
    with connect(url, origin=server.url, subprotocols=["loopwarden"], proxy=None) as socket:
        assert socket.subprotocol == "loopwarden"


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "localhost:9000", "Origin": "http://localhost:9000"},
        {"Host": "[::1]:8000"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
        {"Authorization": "Bearer meant-for-another-server"},
    ],
)
def test_local_callers_and_followed_links_are_admins(http, headers):
    me = {"tokens_required": False, "name": "local", "role": "admin", "plants": None, "demo": False}
    assert http.get("/v1/me", headers=headers).json() == me
