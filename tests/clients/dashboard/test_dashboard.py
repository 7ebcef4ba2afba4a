"""The dashboard in a browser, on a real server. A console error or a foreign request fails a test."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import datetime

import httpx
import pytest
from playwright.sync_api import expect

from support import fitted
from support.browser import chromium, visiting
from support.command import loopwarden, started
from support.guarded import bearer, serving
from support.invoked import invoked
from support.plants import EXAMPLES

MARKUP = "<img src=x onerror=alert(1)>"
SERVER_DOWN = ("net::ERR_", "WebSocket connection to", "status of 503")
PLANT = {
    "period": 1,
    "outputs": [{"name": "level", "unit": "cm"}, "flow"],
    "model": {"A": [[0.5, 0], [0, 0.5]], "C": [[1, 0], [0, 1]], "Q": 0.01, "R": 0.01, "P0": 0.01},
    "feed": {"lateness": 600},
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    with serving(tmp_path_factory.mktemp("dashboard")) as server:
        yield server


@pytest.fixture
def api(server):
    """A client of a server without plants."""
    with httpx.Client(base_url=f"{server.url}/v1", trust_env=False, timeout=60) as api:
        for plant in api.get("/plants").json()["plants"]:
            api.delete(f"/plants/{plant['id']}").raise_for_status()
        yield api


@pytest.fixture
def visit(browser, server, api):
    with visiting(browser, server.url) as visit:
        yield visit


def add(api, name, *, bias=0, document=PLANT):
    """A plant with 20 quiet samples, and then 20 whose first reading is off by `bias`."""
    api.put(f"/plants/{name}", json=document).raise_for_status()
    samples = [{"y": [0, 0]}] * 20 + [{"y": [bias, 0]}] * 20
    api.post(f"/plants/{name}/samples", json=samples).raise_for_status()


def token(server, name, role):
    with ThreadPoolExecutor() as pool:  # Playwright has this thread's event loop.
        return pool.submit(server.token, name, role).result()


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def confirm(page, comment=""):
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Comment").fill(comment)
    page.keyboard.press("Enter")
    expect(dialog).to_have_count(0)


@contextmanager
def demo(data, port=0):
    """Gives the demo's address, and kills it at the end."""
    with started("demo", "--data", data, "--port", port, "--seconds", 300, stderr=None) as process:
        yield next(match[0] for line in process.stdout if (match := re.search(r"http://\S+", line)))


def test_an_attack_is_named_and_acknowledged_and_the_page_outlives_the_server(browser, tmp_path):
    with ExitStack() as running, visiting(browser, url := running.enter_context(demo(tmp_path))) as visit:
        page = visit.go("/")
        verdict, banner = page.get_by_test_id("verdict"), page.get_by_test_id("disconnected")
        page.get_by_role("link", name="heater-board").click()
        page.locator("[data-attack=step-heater1]").click()
        expect(verdict).to_have_text(re.compile(r"heater1 is [\d.]+ % above its command since \d"))
        press(page, "Acknowledge")
        confirm(page, "Checking the relay")
        expect(page.locator("main")).to_contain_text("Alarm, acknowledged")

        with visit.failing(*SERVER_DOWN):
            running.close()
            expect(banner).to_contain_text("Disconnected")
            expect(verdict).to_contain_text("unknown")
            running.enter_context(demo(tmp_path, url.rpartition(":")[2]))
            expect(banner).to_be_hidden()
            expect(verdict).to_contain_text("above its command")
        expect(page.get_by_test_id("mode")).to_have_text("Live")

        expect(page.locator("[data-attack=step-heater1]")).to_have_attribute("aria-pressed", "true")
        page.locator("[data-attack=step-heater1]").click()
        expect(verdict).to_have_text("Nothing abnormal is seen")
        page.get_by_role("link", name="Its alarms").click()
        press(page, "History")
        expect(page.locator("[data-alarm]", has_text="Checking the relay")).to_contain_text("Closed")


def test_the_fleet_is_worst_first_and_never_healthy_without_fresh_data(visit, api):
    page = visit.go("/")
    expect(page.get_by_text("No plants yet")).to_be_visible()
    add(api, "a-calm")
    api.put("/plants/b-new", json=PLANT).raise_for_status()
    api.put("/plants/c-old", json=PLANT).raise_for_status()
    api.post("/plants/c-old/samples", json={"t": time.time() - 4 * 3600, "y": [0, 0]}).raise_for_status()
    add(api, "d-attacked", bias=5)
    rows = page.locator("[data-plant]")
    expect(rows.locator("th")).to_have_text(["d-attacked", "c-old", "b-new", "a-calm"])
    states = ["▲ Alarm", "◆ Stale", "◇ No data", "○ Normal"]
    expect(rows.locator(".badge")).to_have_text(states)
    expect(rows.first).to_contain_text(re.compile(r"level reads [\d.]+ cm too high"))
    expect(rows.nth(1)).to_contain_text("4 h")
    expect(page).to_have_title("▲ 1 · Loopwarden")

    # A server that hangs, which is harder to notice than one that refuses.
    page.route("**/v1/status", lambda route: None)
    expect(rows.locator(".badge")).to_have_text(["? Unknown"] * 4)
    expect(rows.first).to_contain_text("Last known: Alarm")
    expect(page.get_by_role("button", name="? Normal")).to_be_visible()
    expect(page).to_have_title("Disconnected · Loopwarden")
    page.unroute("**/v1/status")
    expect(rows.locator(".badge")).to_have_text(states)


def test_a_thousand_plants_are_ranked_and_searched(visit, api):
    add(api, "attacked", bias=5)
    add(api, "calm")
    attacked, calm = api.get("/status").json()["plants"]
    plants = [(attacked if n == 987 else calm) | {"id": f"unit-{n}"} for n in range(1000)]
    visit.page.route("**/v1/status", lambda route: route.fulfill(json={"plants": plants}))
    page = visit.go("/")
    names = page.locator("[data-plant] th")
    expect(page.get_by_text("The worst 100 of 1,000 plants")).to_be_visible()
    expect(names).to_have_text(["unit-987", *(f"unit-{n}" for n in range(99))])
    press(page, "Show more")
    expect(names).to_have_count(200)
    page.get_by_label("Search plants").fill("unit-999")
    expect(names).to_have_text(["unit-999"])
    page.get_by_label("Search plants").fill("LEVEL high")
    expect(names).to_have_text(["unit-987"])
    press(page, "999 Normal")
    expect(page.get_by_text("No plant matches.")).to_be_visible()


def test_an_alarm_is_shelved_taken_out_of_service_and_traced(visit, api):
    add(api, "tank", bias=5)
    page = visit.go("/alarms")
    row = page.locator("[data-alarm]")
    press(row, "Shelve")
    page.get_by_role("dialog").get_by_role("combobox").select_option("8 hours")
    confirm(page, "Known drift")
    expect(page.get_by_text("No open alarms")).to_be_visible()
    (alarm,) = api.get("/alarms").json()["alarms"]
    hours = (datetime.fromisoformat(alarm["shelved_until"]).timestamp() - time.time()) / 3600
    assert hours == pytest.approx(8, abs=0.1)

    press(page, "Shelved")
    press(row, "Unshelve")
    confirm(page)
    press(page, "Open")
    press(row, "Out of service")
    confirm(page, "Recalibrating")
    expect(row).to_contain_text("Ended, unacknowledged")
    press(row, "Record")
    steps = ["raised", "shelved by local: “Known drift”", "unshelved by local", "ended"]
    expect(page.get_by_role("dialog").locator("li span")).to_have_text(steps)
    press(page, "Close")

    press(page.locator(".toolbar"), "Out of service")
    expect(page.get_by_role("row", name="Sensor level")).to_contain_text("Recalibrating")
    press(page, "Return to service")
    confirm(page)
    expect(page.get_by_text("Nothing is out of service")).to_be_visible()
    page.get_by_label("Plant", exact=True).fill("tank")
    page.keyboard.press("Enter")
    press(page, "Take out of service…")
    page.get_by_label("How long").select_option(label="8 hours")
    confirm(page, "Cleaning")
    expect(page.get_by_role("row", name="The whole plant")).to_contain_text("Cleaning")
    (outage,) = api.get("/plants/tank/out-of-service").json()["out_of_service"]
    assert datetime.fromisoformat(outage["until"]).timestamp() - time.time() == pytest.approx(
        8 * 3600, abs=360
    )

    press(page, "History")
    row.get_by_text("level reads").click()
    expect(page).to_have_url(re.compile(rf"#/plants/tank\?k={alarm['onset']}&revision=1$"))
    expect(page.get_by_test_id("mode")).to_have_text("Paused")


def test_the_keyboard_alone_finds_a_plant_and_acknowledges_its_alarm(visit, api):
    add(api, "tank-1")
    add(api, "tank-2")
    page = visit.go("/")
    expect(page.locator("[data-plant]")).to_have_count(2)
    page.keyboard.type("/tank")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    add(api, "tank-2", bias=5)
    expect(page.locator("[data-plant] th")).to_have_text(["tank-2", "tank-1"])
    expect(page.get_by_role("link", name="tank-2")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.get_by_test_id("verdict")).to_contain_text("level reads")

    page.get_by_role("navigation").get_by_role("link", name="Alarms").press("Enter")
    expect(page.locator("[data-alarm]")).to_be_visible()
    for key in ["/", "Tab", "Tab", "Enter"]:
        page.keyboard.press(key)
    page.keyboard.type("Seen\n")
    expect(page.locator("[data-alarm]")).to_contain_text("Acknowledged by local · “Seen”")
    expect(page.get_by_role("link", name="tank-2")).to_be_focused()


def test_markup_in_a_signal_a_unit_or_a_comment_shows_as_text(visit, api):
    document = PLANT | {"outputs": [{"name": MARKUP, "unit": "<b>cm</b>"}, "flow"]}
    add(api, "tank", bias=5, document=document)
    sentence = re.compile(re.escape(MARKUP) + r" reads [\d.]+ <b>cm</b> too high")
    for route in ["/", "/plants/tank", "/alarms"]:
        page = visit.go(route)
        expect(page.locator("main")).to_contain_text(sentence)
        assert page.locator("main img").count() == 0
    press(page, "Comment")
    confirm(page, MARKUP)
    expect(page.locator("[data-alarm] small")).to_have_text(f"“{MARKUP}”")
    press(page, "Record")
    expect(page.get_by_role("dialog")).to_contain_text(f"commented by local: “{MARKUP}”")
    assert page.locator("main img, dialog img").count() == 0

    page.keyboard.press("Escape")
    visit.go("/add").get_by_label("Its text").fill(json.dumps(PLANT | {MARKUP: 1}))
    with visit.failing("status of 422"):
        press(page, "Check")
        expect(page.get_by_label("Findings")).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0


def test_a_plant_file_is_checked_and_added_and_replaces_another_only_on_request(visit, api):
    add(api, "tclab")
    page = visit.go("/add")
    page.get_by_label("Plant file").set_input_files(EXAMPLES / "plants" / "tclab.yaml")
    expect(page.get_by_label("Findings")).to_contain_text("The readings determine every state")
    expect(page.get_by_label("Plant id")).to_have_value("tclab")
    with visit.failing("status of 409"):
        press(page, "Add plant")
        press(page, "Cancel")
        assert api.get("/plants/tclab").json()["revision"] == 1
        press(page, "Add plant")
        press(page, "Replace")
    expect(page.get_by_test_id("verdict")).to_have_text("No reading has arrived yet")
    assert api.get("/plants/tclab").json()["revision"] == 2


def test_the_theme_follows_the_system_until_one_is_chosen(visit):
    page = visit.go("/")
    body = page.locator("body")
    expect(body).to_have_css("color", "rgb(31, 34, 37)")
    page.emulate_media(color_scheme="dark")
    expect(body).to_have_css("color", "rgb(227, 229, 231)")
    press(page, "Light theme")
    page.reload()
    expect(page.get_by_role("button", name="Dark theme")).to_be_visible()
    expect(body).to_have_css("color", "rgb(31, 34, 37)")


def test_a_token_signs_in_with_its_role_until_it_is_revoked(browser, tmp_path):
    with serving(tmp_path) as server, visiting(browser, server.url) as visit:
        headers = bearer(token(server, "root", "admin"))
        with httpx.Client(base_url=f"{server.url}/v1", headers=headers, trust_env=False, timeout=60) as api:
            add(api, "tank", bias=5)
        page = visit.go("/alarms")

        def sign_in(secret):
            page.get_by_label("Token").fill(secret)
            press(page, "Sign in")

        sign_in("wrong")
        expect(page.get_by_role("alert")).to_have_text("This token is unknown or revoked.")
        sign_in(token(server, "gateway", "ingest"))
        expect(page.get_by_role("alert")).to_have_text("This token only sends data.")
        sign_in(token(server, "wall", "view"))
        expect(page.locator("[data-alarm]").get_by_role("button")).to_have_text(["Record"])
        press(page, "Sign out")
        sign_in(token(server, "alice", "operate"))
        press(page, "Acknowledge")
        confirm(page)
        page.reload()
        expect(page.locator("[data-alarm]")).to_contain_text("Acknowledged by alice")
        assert page.evaluate("localStorage.length") == 0

        with visit.failing("status of 401"):
            loopwarden("token", "revoke", "alice", "--data", server.data)
            expect(page.get_by_role("alert")).to_have_text("Your token is no longer accepted.")
        assert "tank" not in page.locator("body").inner_text()


def test_a_fitted_plant_shows_its_suspects_unfamiliar_commands_and_its_own_times(visit, api, tmp_path):
    invoked(*fitted.fit_arguments(tmp_path))
    api.put("/plants/tank", content=(tmp_path / "plant.json").read_bytes()).raise_for_status()
    rows = fitted.tank_rows(400, seed=1)
    rows[100:172, 3] += 0.5

    def send(part, valve=1):
        samples = [{"t": t, "u": [pump, valve], "y": y} for t, pump, *y in part.tolist()]
        return api.post("/plants/tank/samples", json=samples).raise_for_status().json()

    assert send(rows[:150])[-1]["suspects"][0]["name"] == f"sensor:{fitted.MARKUP}"
    assert api.get("/plants/tank/status").json()["suspect"] == f"sensor:{fitted.MARKUP}"
    page = visit.go("/plants/tank")
    expect(page.get_by_test_id("suspects")).to_contain_text(f"Check {fitted.MARKUP} (reading, ")
    send(rows[150:])
    row = visit.go("/alarms").locator("tr", has_text=f"Check {fitted.MARKUP}")
    expect(row).to_contain_text(re.compile(r"2023-11-\d\d.*raised .*[34] d"))

    now = fitted.tank_rows(30, seed=2)
    now[:, 0] += time.time() - now[-1, 0]
    assert "valve" in send(now, valve=5)[-1]["unfamiliar"]
    note = visit.go("/plants/tank").get_by_test_id("unfamiliar")
    expect(note).to_contain_text(re.compile("Run in a way that the model has not learnt: .*valve"))
