"""The dashboard at one node of two, showing a plant of the other."""

import itertools

from playwright.sync_api import expect

from loopwarden.clients import Client
from support.browser import chromium, visiting
from support.nats import NatsServers
from support.nodes import nodes
from support.traffic import TANKS

# Without lateness, readings are stale after 2 s.
PLANT = TANKS | {"period": 0.1, "feed": {"lateness": 0}}


def test_a_plant_of_the_other_node_is_shown_acknowledged_and_followed_when_its_owner_stops(tmp_path):
    steps = itertools.count()
    with (
        chromium() as browser,
        NatsServers(tmp_path) as nats,
        nodes(tmp_path, 2, "--nats", nats.urls) as (near, owner),
        Client(near.url) as client,
        visiting(browser, near.url) as visit,
    ):
        own, plant = near.own(PLANT), owner.own(PLANT)
        page, pushed = visit.go("/"), []

        def send(count, level2):
            list(client.stream(plant, [{"k": next(steps), "y": [0, level2]} for _ in range(count)]))

        def expect_live(level2):
            """The plots also catch up from history, so only the socket's frames show that they are live."""
            for _ in range(300):
                pushed.clear()
                send(1, level2)
                page.wait_for_timeout(100)
                if any('"k":' in frame for frame in pushed):
                    return expect(reading).to_have_text(str(level2))
            raise AssertionError("no result came by the socket")

        page.on("websocket", lambda socket: socket.on("framereceived", lambda frame: pushed.append(frame)))
        reading = page.locator('[data-panel="y1"] .readout').first
        verdict = page.locator(".verdict")
        expect(page.locator("[data-plant] th")).to_have_text([own, plant])
        page.get_by_role("link", name=plant, exact=True).click()
        expect(verdict).to_have_attribute("data-state", "no_data")
        send(50, 0)
        send(20, 2)
        expect_live(2.01)
        page.get_by_role("button", name="Acknowledge", exact=True).click()
        page.get_by_role("dialog").get_by_label("Comment").press("Enter")
        expect(verdict).to_contain_text("Alarm, acknowledged")
        assert [alarm["state"] for alarm in client.alarms(plant) if alarm["cause"] == "sensor:level2"] == [
            "acknowledged"
        ]
        send(200, 0)

        owner.process.terminate()
        assert owner.process.wait(30) == 0
        expect(verdict).to_have_attribute("data-state", "stale")
        expect_live(0.02)
