"""The dashboard's and the API page's files, as a browser gets them."""

import re

import pytest


@pytest.mark.parametrize("page", ["/", "/docs"])
def test_a_page_has_nothing_inline_and_loads_only_files_of_this_server(http, page):
    reply = http.get(page)
    assert reply.headers["content-type"] == "text/html; charset=utf-8"
    policy = reply.headers["content-security-policy"]
    assert {"default-src 'self'", "frame-ancestors 'self'"} <= set(policy.split("; "))
    assert "unsafe" not in policy
    assert not re.search(r"<style|<script(?![^>]* src=)", reply.text)
    files = re.findall(r'<(?:script|link)[^>]* (?:src|href)="([^"]+)"', reply.text)
    assert all(re.match(r"(\./|/)?static/", file) for file in files)
    assert {http.get(file).status_code for file in files} == {200}


@pytest.mark.parametrize(("name", "kind"), [("uPlot.iife.min.js", "javascript"), ("uPlot.min.css", "css")])
def test_a_file_has_its_type_and_is_sent_again_only_if_it_changed(http, name, kind):
    reply = http.get(f"/static/vendor/uplot/{name}")
    assert reply.headers["content-type"] == f"text/{kind}; charset=utf-8"
    assert reply.headers["x-content-type-options"] == "nosniff"
    assert http.get(reply.url, headers={"If-None-Match": reply.headers["etag"]}).status_code == 304
    assert http.get(reply.url, headers={"If-None-Match": '"older"'}).content == reply.content


@pytest.mark.parametrize(
    "path",
    ["/static/", "/static/absent.js", "/static/%2e%2e/api/start.js", "/static/%00.js", "/redoc", "/v1/demo"],
)
def test_nothing_else_is_served(http, path):
    assert http.get(path).json()["error"]["code"] == "not_found"


def test_a_browser_that_asks_for_an_icon_gets_no_error(http):
    assert http.get("/favicon.ico").status_code == 204
