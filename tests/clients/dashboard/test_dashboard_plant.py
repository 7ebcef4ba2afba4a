"""The plant view and the replay page, in Chromium against a real server."""

import re
import time

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from support import fitted
from support.browser import chromium, visiting
from support.plants import example
from support.server import Server
from support.traffic import TANKS

# What a canvas shows: the columns of pixels in the theme's alarm colour, and the top of its dark line.
_PIXELS = """canvas => {
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const red = new Set();
  let top = height;
  for (let i = 0; i < data.length; i += 4) {
    const [x, y] = [(i / 4) % width, Math.floor(i / 4 / width)];
    if (data[i + 3] < 128 || x < 0.2 * width) continue;
    if (data[i] > data[i + 1] + 100) red.add(x);
    else if (data[i] < 190 && data[i] <= data[i + 2]) top = Math.min(top, y);
  }
  return { red: red.size, top: top / height };
}"""

# The rows of a heat map that have a strong red.
_RED_ROWS = """(canvas, rows) => {
  const area = canvas.parentElement.querySelector(".u-over"), context = canvas.getContext("2d");
  return [...Array(rows).keys()].filter((row) => {
    const y = area.offsetTop + (area.offsetHeight * (row + 0.5)) / rows;
    const { data } = context.getImageData(area.offsetLeft, y, area.offsetWidth, 1);
    return data.some((red, i) => i % 4 === 0 && red > data[i + 1] + 100 && data[i + 3] > 200);
  });
}"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("data")) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def tab(browser, server):
    with visiting(browser, server.url, timezone_id="UTC") as each:
        yield each


@pytest.fixture
def visit(tab):
    """One page for all the tests, as an operator has, so a view that is not cleared away shows too."""
    tab.page.set_viewport_size({"width": 1280, "height": 1000})
    yield tab
    problems, tab.problems = tab.problems, []
    assert problems == []


def create(server, name, document):
    httpx.put(f"{server.url}/v1/plants/{name}", json=document, timeout=60).raise_for_status()


def send(server, name, samples):
    return (
        httpx.post(f"{server.url}/v1/plants/{name}/samples", json=samples, timeout=60)
        .raise_for_status()
        .json()
    )


def quiet(steps):
    return [{"k": k, "y": [0.1 * np.sin(k), 0.1 * np.cos(2 * k)]} for k in steps]


def panel(page, name):
    return page.locator(f'[data-panel="{name}"]')


def reading(page, name="y0"):
    return panel(page, name).locator(".readout").first


def traces(page, expression):
    """An expression's value for each `trace` still alive, and the heap's size without its garbage.

    The browser may take a while to let go of the view before. One that has leaked stays in every try.
    """
    for _ in range(10):
        values, heap = _live_traces(page, expression)
        if len(values) <= 1:
            break
        page.wait_for_timeout(500)
    return values, heap


def _live_traces(page, expression):
    tools = page.context.new_cdp_session(page)
    for _ in range(4):  # V8's hidden classes can hold a destroyed chart through the first collections.
        tools.send("HeapProfiler.collectGarbage")
    source = "import('/static/plant/trace.js').then((module) => module.Trace.prototype)"
    prototype = tools.send("Runtime.evaluate", {"expression": source, "awaitPromise": True})["result"]
    found = tools.send("Runtime.queryObjects", {"prototypeObjectId": prototype["objectId"]})["objects"]
    function = f"function () {{ return this.map((trace) => {expression}); }}"
    call = {"objectId": found["objectId"], "functionDeclaration": function, "returnByValue": True}
    values = tools.send("Runtime.callFunctionOn", call)["result"]["value"]
    tools.send("HeapProfiler.collectGarbage")
    heap = tools.send("Runtime.getHeapUsage")["usedSize"]
    tools.detach()
    return values, heap


def test_a_fast_plant_keeps_its_memory_level_and_its_one_sample_spike(server, visit):
    model = {"kind": "linear", "time": "discrete", "A": [[0.5]], "C": [[1]], "Q": 1e-4, "R": 1, "P0": 1e-4}
    create(
        server,
        "fast",
        {"period": 0.001, "outputs": ["y"], "model": model, "estimator": {"kind": "attack-ekf"}},
    )
    page = visit.go("/plants/fast")
    expect(page.get_by_test_id("window")).to_contain_text("20,000 steps")
    page.keyboard.press("+")
    page.keyboard.press("+")
    expect(page.get_by_test_id("window")).to_contain_text("5,000 steps · extremes of every 9")

    def stream(first, last, spike=None):
        samples = [{"k": k, "y": [50.0 if k == spike else float(np.sin(k))]} for k in range(first, last)]
        for sample in samples[-9:]:  # The last bucket, by which to tell that all has been drawn.
            sample["y"] = [last / 1e5]
        results = [
            result
            for i in range(0, len(samples), 500)
            for result in send(server, "fast", samples[i : i + 500])
        ]
        expect(reading(page)).to_have_text(str(last / 1e5))
        return [result["k"] for result in results if result["alarm"]]

    assert stream(0, 2997) == []
    assert panel(page, "events").locator("canvas").evaluate(_PIXELS)["red"] == 0
    assert stream(2997, 5400, spike=4003) == [4003]
    assert 0 < panel(page, "events").locator("canvas").evaluate(_PIXELS)["red"] <= 4
    assert panel(page, "y0").locator("canvas").evaluate(_PIXELS)["top"] < 0.2
    extremes = "Math.max(...trace.read('y', 0)[1])"
    assert traces(page, extremes)[0] == [50]
    buffers, heap = traces(page, "trace.bytes")

    heaps = [heap]
    for first in (5400, 14400):
        stream(first, first + 9000)
        buffers_later, heap = traces(page, "trace.bytes")
        assert buffers_later == buffers
        heaps.append(heap)
    # Keeping the results would take several megabytes in each stretch; a passing peak shows in only one.
    assert min(np.diff(heaps)) < 600_000
    assert traces(page, extremes)[0] == [pytest.approx(1, abs=0.01)]


def test_an_alarm_is_told_in_a_sentence_with_names_as_text(server, visit):
    name, unit = "<img src=x onerror=alert(1)>", "<b>m</b>"
    create(server, "marked", TANKS | {"outputs": ["level1", {"name": name, "unit": unit}]})
    start = int(time.time()) - 100
    send(
        server, "marked", [{"k": k, "t": start + k, "y": [0, 2 * (k >= 60)], "u": [0, 0]} for k in range(100)]
    )
    page = visit.go("/plants/marked")

    since = time.strftime("%H:%M:%S", time.gmtime(start + 60))
    sentence = rf"^{re.escape(name)} reads [\d.]+ {unit} too high since .*{since}$"
    expect(page.get_by_test_id("verdict")).to_have_text(re.compile(sentence))
    expect(page.locator(".plots .title").first).to_have_text(f"{name} reading, {unit}")
    expect(panel(page, "hypotheses")).to_contain_text(f"sensor:{name}")
    expect(page.locator("main img")).to_have_count(0)

    page.get_by_role("button", name="Take out of service").click()
    page.get_by_role("dialog").get_by_label("What").select_option(name)
    page.get_by_role("dialog").get_by_role("button", name="Take out of service").click()
    expect(page.locator(".outages")).to_contain_text(f"{name} is out of service")
    page.get_by_role("button", name="Return to service").click()
    page.get_by_role("dialog").get_by_role("button", name="Return to service").click()
    expect(page.locator(".outages li")).to_have_count(0)


def test_what_came_while_disconnected_is_filled_in_after_a_restart(server, visit):
    create(server, "gap", TANKS)
    send(server, "gap", quiet(range(20)))
    page = visit.go("/plants/gap")
    expect(page.get_by_test_id("verdict")).to_have_text("Nothing abnormal is seen")

    with visit.failing("net::ERR_", "WebSocket connection", "503"):
        server.kill()
        expect(page.get_by_test_id("verdict")).to_contain_text("Disconnected")
        expect(page.get_by_test_id("mode")).to_have_text("Not updating")
        page.context.set_offline(True)  # Or the page could be back before the samples are.
        server.start()
        send(server, "gap", [*quiet([*range(20, 40), *range(45, 59)]), {"k": 59, "y": [0.125, 0]}])
        page.context.set_offline(False)
        expect(reading(page)).to_have_text("0.125")
    send(server, "gap", [{"k": 60, "y": [0.0625, 0]}])
    expect(reading(page)).to_have_text("0.0625")
    expect(page.get_by_test_id("verdict")).to_have_text("Nothing abnormal is seen")
    steps = "trace.steps().filter((k, i) => trace.read({})[0][i] !== null)"
    assert traces(page, steps.format("'y', 0"))[0] == [[*range(40), *range(45, 61)]]
    assert traces(page, steps.format("'event', 'gap'"))[0] == [list(range(40, 45))]


@pytest.mark.parametrize(
    ("document", "has", "lacks"),
    [
        (TANKS, ["hypotheses", "d0", "b0"], []),
        (TANKS | {"estimator": {"kind": "kalman"}}, ["misfit"], ["hypotheses", "d0"]),
        (example("keller"), ["d1"], ["hypotheses", "b0"]),
        (example("martynova"), ["hypotheses"], ["d0"]),
        (example("su-first-order-constant-bank"), ["hypotheses"], ["u0"]),
        (example("su-sample-mean"), [], ["hypotheses"]),
        (example("pendulum"), ["hypotheses"], ["d0"]),
    ],
    ids=["monitor", "kalman", "intermittent", "switched", "bank", "mean", "ekf"],
)
def test_every_estimator_gets_the_plots_of_what_it_estimates(server, visit, request, document, has, lacks):
    name = request.node.callspec.id
    create(server, name, document)
    outputs, inputs = len(document["outputs"]), len(document.get("inputs", []))
    samples = [
        {"y": [k // 30 * 5.0] * outputs, "u": [1.0] * inputs, "rho": k != 9, "ids": k == 7} for k in range(60)
    ]
    samples[5]["y"] = [None] * outputs
    send(server, name, samples)
    visit.page.set_viewport_size({"width": 1280, "height": 2000})
    page = visit.go(f"/plants/{name}")

    expect(page.get_by_role("heading", level=1)).to_contain_text(name)
    expect(reading(page)).to_have_text("5")
    for each in ["events", "y0", "x0", *has]:
        expect(panel(page, each).locator("canvas")).to_be_visible()
    for each in lacks:
        expect(panel(page, each)).to_have_count(0)
    expect(panel(page, "events").get_by_role("img")).to_have_accessible_name(re.compile("IDS flag"))


def test_of_forty_signals_the_blamed_one_is_first_and_the_others_are_on_demand(server, visit):
    model = {"kind": "linear", "time": "discrete", "Q": 1e-4, "R": 0.01, "P0": 0.01}
    model |= {"A": (0.5 * np.eye(4)).tolist(), "C": np.tile(np.eye(4), (10, 1)).tolist()}
    create(server, "wide", {"period": 1, "outputs": [f"flow{i}" for i in range(40)], "model": model})
    readings = np.random.default_rng(1).normal(0, 0.1, (40, 40))
    readings[20:, 33] += 3
    readings[-1, 33] = 3
    send(server, "wide", [{"y": y} for y in readings.tolist()])
    page = visit.go("/plants/wide")

    expect(page.locator(".plots .title b").first).to_have_text("flow33")
    expect(reading(page, "y33")).to_have_text("3")
    expect(page.locator(".misfit-labels .suspect")).to_have_text(["flow33"])
    assert page.locator("figure:visible").count() == 3  # With the lanes and the heat map.
    heat_map = panel(page, "overview")
    assert heat_map.locator("canvas").evaluate(_RED_ROWS, 40) == [33]

    area = heat_map.locator(".u-over").bounding_box()
    page.mouse.click(area["x"] + area["width"] / 2, area["y"] + area["height"] * 7.5 / 40)
    expect(page.locator(".first .title b")).to_have_text(["flow7", "flow33", "All signals"])
    heat_map.get_by_role("button", name="flow12").press("Enter")
    expect(page.locator(".first .title b")).to_have_text(["flow12", "flow33", "All signals"])

    for title in ("Other readings", "States"):
        page.locator("summary", has_text=title).click()
    panel(page, "x3").scroll_into_view_if_needed()
    expect(panel(page, "x3").locator("canvas")).to_be_visible()
    expect(panel(page, "y33").locator("canvas")).to_have_count(0)
    assert page.locator("canvas").count() < 20
    page.get_by_label("Find a signal").fill("flow17")
    expect(page.locator(".plots .title b")).to_have_text(["flow17", "flow17"])


def test_a_forged_reading_of_a_fitted_plant_stands_apart_from_its_expected_value(server, visit):
    training, rows = fitted.tank_rows(1500), fitted.tank_rows(600, seed=1)
    create(server, "fitted", fitted.fitted(training[:, 2:], training[:, 1:2]).document)
    truth = rows[:, 2:4].copy()
    rows[300:340, 3] += 0.5
    rows[560:, 2] += 0.5
    send(server, "fitted", [{"u": [pump], "y": y} for _, pump, *y in rows.tolist()])

    # Live, and then an earlier alarm in history.
    for query, sensor, k in (("", 0, 599), ("?k=320", 1, 320)):
        page = visit.go(f"/plants/fitted{query}")
        expect(page.locator(".first .title b").first).to_have_text(f"y{sensor + 1}")
        expect(reading(page, f"y{sensor}")).to_have_text(f"{rows[k, 2 + sensor]:.4g}")
        expected = panel(page, f"y{sensor}").locator(".key", has_text="expected").locator(".readout")
        assert float(expected.inner_text()) == pytest.approx(truth[k, sensor], abs=0.05)
    expect(page.get_by_test_id("verdict")).to_have_text(re.compile(r"^y1 reads 0\.[45]\d* too high"))


def test_a_link_opens_a_past_moment_and_the_keys_move_from_it(server, visit):
    create(server, "past", TANKS)
    send(server, "past", [{"k": k, "y": [k / 1e5, 0]} for k in range(1000)])
    page = visit.go("/plants/past?k=200")
    expect(page.get_by_test_id("mode")).to_have_text("Paused")
    expect(page.get_by_test_id("cursor")).to_have_text("step 200")
    page.keyboard.press("ArrowRight")
    expect(reading(page)).to_have_text("0.00201")
    page.keyboard.press("]")
    expect(reading(page)).to_have_text("0.00351")
    page.keyboard.press("Escape")
    page.keyboard.press("p")
    expect(reading(page)).to_have_text("0.00999")

    area = panel(page, "events").locator(".u-over").bounding_box()
    page.mouse.move(area["x"] + area["width"] / 3, area["y"] + 5)
    page.mouse.down()
    page.mouse.move(area["x"] + area["width"] * 2 / 3, area["y"] + 5, steps=3)
    page.mouse.up()
    expect(page.get_by_test_id("window")).to_have_text(re.compile(r"^10[01] steps$"))
    expect(page.get_by_test_id("mode")).to_have_text("Paused")
    page.mouse.move(0, 0)

    httpx.post(f"{server.url}/v1/plants/past/reset").raise_for_status()
    expect(page.get_by_role("heading", level=1)).to_contain_text("revision 2")
    visit.go("/plants/past?k=700&revision=1")
    expect(page.get_by_test_id("verdict")).to_have_text("Revision 1 has ended")
    expect(reading(page)).to_have_text("0.007")


def test_old_data_does_not_look_healthy(server, visit):
    create(server, "old", TANKS)
    send(server, "old", [{"t": int(time.time()) - 3600 + k, "y": [0, 0]} for k in range(10)])
    page = visit.go("/plants/old")
    expect(page.get_by_test_id("verdict")).to_contain_text("No data since")
    expect(page.get_by_test_id("mode")).to_have_text("Not updating")


def test_a_log_is_replayed_without_touching_the_plant(server, visit):
    create(server, "upload", TANKS)
    page = visit.go("/replay/upload")

    def replay(text):
        page.get_by_label("Log").set_input_files(
            {"name": "a <b>.csv", "mimeType": "text/csv", "buffer": text.encode()}
        )
        page.get_by_role("button", name="Replay").click()

    with visit.failing("422"):
        replay("pump1,pump2,level1\n0,0,0\n")
        expect(page.locator("form .error")).to_contain_text("level2")
    replay("pump1,pump2,level1,level2\n" + "0,0,0,0\n" * 50 + "0,0,0,2\n" * 50)
    expect(page.get_by_test_id("replay-summary")).to_contain_text("a <b>.csv: 100 samples")
    expect(page.get_by_test_id("replay-summary")).to_contain_text("sensor:level2")
    with page.expect_popup() as popup:
        page.get_by_role("link", name="Open the report").click()
    expect(popup.value.locator("canvas").first).to_be_visible()
    popup.value.close()
    assert httpx.get(f"{server.url}/v1/plants/upload").json()["samples"] == 0
