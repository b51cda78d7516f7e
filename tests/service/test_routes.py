"""The routes of a real server, as another program calls them."""

import http.client
import json
import shutil
import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx
import pytest

import firstmover as fm
from firstmover.cli import main
from firstmover.service import running

PAST = [{"price": 35, "buy": 30, "leave": 10}, {"price": 60, "buy": 11, "leave": 29}]
TOKEN = "a secret for these tests"


@pytest.fixture(scope="module")
def path(tmp_path_factory, games):
    path = tmp_path_factory.mktemp("service") / "shop.study"
    fm.Study.create(path, games("offer"), PAST, holdout="10%")
    path.with_name("token").write_text(f"{TOKEN}\n")
    return path


@pytest.fixture(scope="module")
def shop(path, served):
    flags = "--token-file", path.with_name("token"), "--allow-host", "prices.example"
    with served(path, *flags) as client:
        client.headers["Authorization"] = f"Bearer {TOKEN}"
        yield client


def fault(response, status):
    assert response.status_code == status, response.text
    assert response.json()["error"].keys() == {"message", "place"}
    return response.json()["error"]


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_decision_and_its_answer_are_on_disk_and_count_once(shop, path):
    made = shop.post("/v1/decide", json={"key": "ann"}).json()
    again = fm.Study.open(path).decide(key="ann")
    assert made | {"id": again.id} == again.to_dict()
    told = [shop.post("/v1/tell", json={"id": made["id"], "response": "buy"}) for _ in range(2)]
    assert [(x.status_code, x.json()["recorded"]) for x in told] == [(200, True), (200, False)]
    other = shop.post("/v1/tell", json={"id": made["id"], "response": {"choice": "leave"}})
    assert fault(other, 409)["place"] == "id"
    assert [x["choice"] for x in fm.Study.open(path).export() if x["trial"] == made["id"]] == [
        "buy"
    ]
    until(lambda: shop.post("/v1/decide").json()["version"] > made["version"])


def test_the_server_answers_while_a_decision_waits_for_another_writer(shop, path):
    assert shop.post("/v1/decide").is_success
    with ThreadPoolExecutor(1) as pool, closing(sqlite3.connect(path, timeout=30)) as other:
        other.execute("BEGIN IMMEDIATE")
        waiting = pool.submit(shop.post, "/v1/decide")
        assert all(shop.get("/healthz", timeout=10).is_success for _ in range(20))
        assert not waiting.done()
        other.rollback()
        assert waiting.result().is_success


def test_a_trial_is_asked_and_told_as_by_the_commands(shop, path):
    (trial,) = shop.post("/v1/ask").json()["trials"]
    for response, status in (
        ({"buy": 3, "leave": 9}, 200),
        ({"leave": 9, "buy": 3}, 200),
        ("buy", 409),
    ):
        assert (
            shop.post("/v1/tell", json={"id": trial["id"], "response": response}).status_code
            == status
        )
    study, rows = fm.Study.open(path), [{"price": 40}, {"price": 50}]
    for route, ours in ("status", study.status()), ("impact", study.impact()):
        theirs, expected = shop.get(f"/v1/{route}").json(), ours.to_dict()
        assert theirs.keys() == expected.keys()
        assert all(theirs[key] == expected[key] for key in ("pending", "verdict") if key in theirs)
    found = shop.post("/v1/predict", json={"rows": rows}).json()["rows"]
    fresh = fm.predict(study.game, study.export(), rows=rows).rows
    assert [x["expected_cost"] for x in found] == pytest.approx(
        [x.expected_cost for x in fresh], 0.02
    )


def test_a_commands_change_reaches_the_next_decision(shop, path):
    fm.Study.open(path).update(policy="fixed:price=33")
    made = [shop.post("/v1/decide", json={"key": at}).json() for at in range(5)]
    assert {x["action"]["price"] for x in made if x["kind"] != "holdout"} == {33}
    fm.Study.open(path).update(policy="lookahead")


@pytest.mark.parametrize(
    ("route", "body", "status", "place"),
    [
        ("decide", {"context": {"weather": 1}}, 422, "context"),
        ("decide", {"visitor": "ann"}, 422, "visitor"),
        ("decide", {"key": ""}, 422, "key"),
        ("tell", {"id": 1_999_999_999, "response": "buy"}, 404, "id"),
        ("tell", {"id": 77, "response": "buy"}, 404, "id"),
        ("tell", {"id": 1}, 422, "response"),
        ("ask", {"out": "plan.csv"}, 422, "out"),
        ("ask", {"contexts": "contexts.csv"}, 422, "contexts"),
        ("predict", {"rows": "rows.csv"}, 422, "rows"),
        ("nothing", {}, 404, "path"),
    ],
)
def test_an_error_names_its_place(shop, route, body, status, place):
    assert fault(shop.post(f"/v1/{route}", json=body), status)["place"] == place


def test_text_is_never_taken_for_a_file_of_the_servers(shop, path):
    path.with_name("answers.csv").write_text("choice\nbuy\n")
    (trial,) = shop.post("/v1/ask").json()["trials"]
    body = {"id": trial["id"], "response": str(path.with_name("answers.csv"))}
    assert fault(shop.post("/v1/tell", json=body), 422)["place"] == "response"
    headers = {"Content-Type": "application/json"}
    fault(shop.post("/v1/decide", content=b"{", headers=headers), 400)


def test_every_route_but_health_needs_the_token(shop):
    paths = [*shop.get("/openapi.json").json()["paths"], "/openapi.json", "/page/week.js"]
    with httpx.Client(base_url=shop.base_url, trust_env=False) as stranger:
        assert [x for x in paths if stranger.get(x).status_code != 401] == ["/healthz"]
        fault(stranger.post("/v1/decide", headers={"Authorization": "Bearer guess"}), 401)
        assert stranger.get("/", auth=("anyone", TOKEN)).status_code == 200


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "other.example"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "prices.example", "Origin": "https://prices.example"}, 200),
    ],
)
def test_other_sites_and_strange_hosts_are_refused(shop, headers, status):
    assert shop.post("/v1/decide", headers=headers).status_code == status


@pytest.mark.parametrize(
    ("route", "size"), [("/v1/decide", 2**16), ("/v1/ask", 2**23), ("/page/sales", 2**26)]
)
def test_a_large_body_is_refused_before_it_is_sent(shop, route, size):
    connection = http.client.HTTPConnection("127.0.0.1", shop.base_url.port, timeout=10)
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Length": str(size + 1)}
    connection.request("POST", route, headers=headers)
    response = connection.getresponse()
    assert (response.status, json.load(response)["error"]["place"]) == (413, "body")
    connection.close()


def test_a_body_of_no_stated_length_is_cut_off_too(shop):
    fault(shop.post("/v1/decide", content=iter([b" " * 2**15] * 3)), 413)


def test_a_decision_that_nobody_answers_expires(serve, tmp_path, games):
    study = fm.Study.create(tmp_path / "s.study", games("offer"), PAST)
    client = serve(tmp_path / "s.study", "--expire", "0.1s", "--unanswered", "leave")
    made = client.post("/v1/decide").json()
    until(lambda: len(study.export()) == 5)
    assert (study.export()[-1]["trial"], study.export()[-1]["choice"]) == (made["id"], "leave")


@pytest.mark.parametrize("name", ["shop", "cafes"])
def test_a_released_study_is_served_as_it_is(serve, tmp_path, name):
    released = Path(__file__).parents[1] / "study" / "released" / f"{name}.study"
    then = json.loads(released.with_suffix(".json").read_text(encoding="utf-8"))["status"]
    client = serve(path := shutil.copyfile(released, tmp_path / "old.study"))
    assert client.get("/v1/status").json()["pending"] == then["pending"]
    assert [row["id"] for row in client.get("/page/list").json()["rows"]] == then["pending"]
    assert client.get("/page/download").text.count("\n") == 1 + len(then["pending"])
    fault(client.get("/v1/impact"), 409)
    assert path.read_bytes() == released.read_bytes()


def test_what_cannot_start_says_why(path, capsys, monkeypatch):
    def refusal(*flags):
        assert main(["serve", str(path), *flags]) == 2
        return capsys.readouterr().err

    assert "--token-file FILE" in refusal("--host", "0.0.0.0")
    assert "cannot read" in refusal("--token-file", str(path.with_name("none")))
    assert "go together" in refusal("--port", "0", "--expire", "24h")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another" in refusal("--port", str(taken.getsockname()[1]))
    monkeypatch.setattr(running, "find_spec", lambda name: None)
    assert "firstmover[serve]" in refusal()
