import json
import re
import time
from pathlib import Path

import pytest

from loopwarden.service import limits
from loopwarden.service.api import schemas
from support.traffic import TANKS, in_process, random_walk, tank_samples

EXAMPLES = Path(__file__).parents[3] / "examples" / "plants"


def refusal(reply):
    return reply.status_code, reply.json()["error"]["code"]


def test_the_same_plant_file_changes_nothing_and_another_needs_replace(http):
    path = "/v1/plants/put-twice"
    assert http.put(path, json=TANKS).status_code == 201
    http.post(f"{path}/samples", json={"y": [0, 0]})
    again = http.put(path, json=TANKS)
    assert (again.status_code, again.json()["revision"], again.json()["next_k"]) == (200, 1, 1)
    assert refusal(http.put(path, json=random_walk())) == (409, "plant_exists")
    replaced = http.put(path, json=random_walk(), params={"replace": "true"})
    assert (replaced.status_code, replaced.json()["revision"], replaced.json()["next_k"]) == (200, 2, None)


def test_bodies_are_read_whatever_their_content_type(http):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    text = (EXAMPLES / "tclab.yaml").read_bytes()
    assert http.put("/v1/plants/by-curl", content=text, headers=form).status_code == 201
    # Java's client offers HTTP/2 with every request.
    java = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": ""}
    assert http.post("/v1/plants/by-curl/samples", content='{"y": [21, 20]}', headers=java).json()["k"] == 0


def test_a_bad_plant_file_is_refused_and_leaves_the_old_one(http, new_plant):
    path = f"/v1/plants/{new_plant()}"
    for text, word in ((json.dumps(TANKS | {"perod": 1}), "perod"), ("a: [", "line")):
        reply = http.put(path, content=text, params={"replace": "true"})
        assert refusal(reply) == (422, "invalid_plant")
        assert word in reply.json()["error"]["message"]
    assert http.get(path).json()["document"] == TANKS


def test_uneven_times_are_predicted_across(client, new_plant):
    results = client.send(new_plant(random_walk(Q=0.1)), [{"t": t, "y": [0]} for t in (0, 1, 4)])
    variance = 0.6 / 1.6 + 3 * 0.1
    assert [result["k"] for result in results] == [0, 1, 4]
    assert results[2]["x_std"][0] ** 2 == pytest.approx(variance / (variance + 1))


def test_a_late_sample_is_a_conflict_and_a_repeat_changes_nothing(http, new_plant):
    path = f"/v1/plants/{new_plant(random_walk())}"
    first, third, late, repeat = (http.post(f"{path}/samples", json={"k": k, "y": [k]}) for k in (1, 3, 2, 1))
    assert refusal(late) == (409, "conflict")
    assert (late.json()["error"]["k"], late.json()["error"]["next_k"]) == (2, 4)
    assert repeat.content == first.content
    plant = http.get(path).json()
    assert (plant["samples"], plant["next_k"], plant["latest"]) == (2, 4, third.json())


@pytest.mark.parametrize("by", ["k", "t"])
def test_a_repeat_of_any_age_gets_its_stored_result(client, new_plant, by):
    plant, samples = new_plant(), tank_samples(3000, by=by)
    client.send(plant, samples[:2900])
    assert client.send(plant, samples) == in_process(samples)


def test_a_list_is_taken_whole_or_not_at_all(http, new_plant):
    path, samples = f"/v1/plants/{new_plant()}/samples", tank_samples(5)
    reply = http.post(path, json=[*samples, {"k": 9, "y": [1, 2, 3]}])
    message = "y: expected 2 values (level1, level2), got 3"
    assert reply.json() == {
        "error": {"code": "invalid_sample", "message": message, "k": 9, "next_k": None, "index": 5}
    }
    assert http.get(path).json()["samples"] == []
    assert http.post(path, json=[]).json() == []


@pytest.mark.parametrize("number", ["NaN", "1e999", "-Infinity"])
@pytest.mark.parametrize("body", ['{"y": [0, 0], "u": [%s, 0]}', '{"y": [0, 0], "t": %s}', '{"k": %s}'])
def test_a_number_that_is_not_finite_gets_a_valid_refusal(http, new_plant, body, number):
    reply = http.post(f"/v1/plants/{new_plant()}/samples", content=body % number)
    assert refusal(reply) == (422, "invalid_sample")
    assert not re.search(r"\b(nan|inf|infinity)\b", reply.text, re.IGNORECASE)


def test_a_time_far_ahead_is_refused_so_that_true_times_still_pass(http, new_plant):
    path, now = f"/v1/plants/{new_plant()}/samples", time.time()
    ahead = http.post(path, json={"t": now + 3600, "y": [0, 0]})
    assert refusal(ahead) == (422, "invalid_sample")
    assert "ahead of the server's clock" in ahead.text
    assert http.post(path, json={"t": now + 60, "y": [0, 0]}).json()["k"] == 0


def test_each_revision_stays_readable_and_replays_with_its_own_plant_file(http, client, new_plant):
    plant, samples = new_plant(), tank_samples(1200, by="t")
    sent = [client.send(plant, samples)]
    assert client.reset(plant)["next_k"] is None
    sent.append(client.send(plant, samples[:50]))
    client.put_plant(plant, random_walk(), replace=True)
    sent.append(client.send(plant, [{"k": 7, "y": [1], "ids": False}]))

    revisions = http.get(f"/v1/plants/{plant}/revisions").json()["revisions"]
    assert [(entry["revision"], entry["samples"]) for entry in revisions] == [(1, 1200), (2, 50), (3, 1)]
    for revision, results in enumerate(sent, start=1):
        document = http.get(f"/v1/plants/{plant}/revisions/{revision}/plant").json()
        log = http.get(f"/v1/plants/{plant}/samples", params={"revision": revision, "format": "jsonl"})
        assert in_process(map(json.loads, log.text.splitlines()), document, revision) == results
        assert list(client.results(plant, revision=revision)) == results
    assert refusal(http.get(f"/v1/plants/{plant}/results?revision=4")) == (404, "not_found")


def test_history_comes_by_range_in_pages(http, client, new_plant):
    plant = new_plant(random_walk())
    client.send(plant, [{"k": k, "y": [0]} for k in range(0, 20, 2)])
    pages = [http.get(f"/v1/plants/{plant}/results?from_k={k}&to_k=12&limit=3").json() for k in (3, 10)]
    assert [[result["k"] for result in page["results"]] for page in pages] == [[4, 6, 8], [10, 12]]
    assert [page["next_from_k"] for page in pages] == [10, None]


def test_a_deleted_plant_is_gone_and_its_id_starts_afresh(http, client, new_plant):
    plant, samples = new_plant(), tank_samples(10)
    client.send(plant, samples)
    assert http.delete(f"/v1/plants/{plant}").status_code == 204
    assert plant not in [entry["id"] for entry in client.plants()]
    assert refusal(http.post(f"/v1/plants/{plant}/samples", json=samples)) == (404, "not_found")
    client.put_plant(plant, TANKS)
    assert client.send(plant, samples[3:]) == in_process(samples[3:]) == list(client.results(plant))


@pytest.mark.parametrize(
    ("method", "path", "expected"),
    [
        ("GET", "/v1/plants/absent", (404, "not_found")),
        ("DELETE", "/v1/plants/absent", (404, "not_found")),
        ("POST", "/v1/plants/absent/reset", (404, "not_found")),
        ("GET", "/v1/plants/absent/revisions", (404, "not_found")),
        ("GET", "/v2/plants", (404, "not_found")),
        ("PATCH", "/v1/plants/absent", (405, "method_not_allowed")),
        ("PUT", "/v1/plants/a.b", (422, "invalid_request")),
        ("PUT", "/v1/plants/a%0A", (422, "invalid_request")),
        ("PUT", "/v1/plants/a?replace=maybe", (422, "invalid_request")),
        ("GET", "/v1/plants/a/results?limit=0", (422, "invalid_request")),
        ("GET", "/v1/plants/a/results?from=3", (422, "invalid_request")),
        ("GET", "/v1/plants/a/results?from_k=3&to_k=2", (422, "invalid_request")),
        ("GET", f"/v1/plants/a/results?from_k={2**70}", (422, "invalid_request")),
    ],
)
def test_every_refusal_has_the_one_shape(http, method, path, expected):
    assert refusal(http.request(method, path)) == expected


def test_oversized_requests_are_refused(http, new_plant):
    path = f"/v1/plants/{new_plant()}"
    assert refusal(http.put(path, content=b" " * (limits.PLANT_BYTES + 1))) == (413, "too_large")
    chunked = (b" " * limits.MIB for _ in range(limits.MESSAGE_BYTES // limits.MIB + 1))
    assert refusal(http.post(f"{path}/samples", content=chunked)) == (413, "too_large")
    assert refusal(http.post(f"{path}/samples", json=[{}] * (limits.MESSAGE_SAMPLES + 1))) == (
        413,
        "too_large",
    )


def test_the_openapi_examples_work_and_its_schemas_describe_the_replies(http):
    text = http.get("/openapi.json").text
    document = json.loads(text)
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', text)) <= set(document["components"]["schemas"])

    def example(path, method):
        return document["paths"][path][method]["requestBody"]["content"]["application/json"]

    created = http.put("/v1/plants/tank", json=example("/v1/plants/{plant_id}", "put")["example"])
    assert list(created.json()) == list(schemas.Revision.model_fields)
    for sample in example("/v1/plants/{plant_id}/samples", "post")["examples"].values():
        assert http.post("/v1/plants/tank/samples", json=sample["value"]).status_code == 200
    for path, model in (
        ("", schemas.Plant),
        ("/results", schemas.ResultPage),
        ("/samples", schemas.SamplePage),
        ("/revisions", schemas.Revisions),
    ):
        reply = http.get(f"/v1/plants/tank{path}").json()
        assert model.model_validate(reply).model_dump(exclude_unset=True) == reply
