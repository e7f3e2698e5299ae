"""The routes over real HTTP, and the page in a real browser."""

import base64
import json
import re
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from commands import wait_for
from daemons import FULL_SEARCH, LEFT_HALF, board, event_kinds, fetch, metrics, running, write_bench
from irsctl.errors import InputError
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.worlds.kinds import wideband_bench
from irsctl_sim.worlds.scoring import Scoring

TOKEN = "a-token-that-is-long-enough"
OFFLINE = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture
def site(sim, tmp_path):
    with running(write_bench(sim, tmp_path, {"http": "127.0.0.1:0"}, FULL_SEARCH)) as (
        daemon,
        client,
    ):
        client.wait_for("tracking")
        yield daemon.addresses["http"], client, daemon


@pytest.fixture
def public_site(sim, tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding="utf-8-sig")
    keys = {"http": "0.0.0.0:0", "http_token_file": "token", "http_hosts": ["bench.example"]}
    with running(write_bench(sim, tmp_path, keys)) as (daemon, _):
        yield daemon.addresses["http"].replace("0.0.0.0", "127.0.0.1")


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("needs chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", *OFFLINE])


def test_health_and_metrics_follow_the_state(sim, site):
    url, client, _ = site

    assert fetch(url + "healthz")[0] == 200
    now = metrics(url)
    assert now["irsctl_state", "tracking"] == now["irsctl_device_up", "receiver"] == 1
    assert now["irsctl_power_dbm",] == pytest.approx(sim.truth()["power_dbm"], abs=0.3)
    figures = client.status().statistics
    assert now["irsctl_surface_dbm", "receiver"] == pytest.approx(figures["surface_dbm"], abs=0.1)
    assert figures["surface_dbm"] == pytest.approx(sim.truth()["power_dbm"], abs=3)
    assert ("irsctl_mean_snr_db", "receiver") not in now and figures["mean_snr_db"] is None
    sim.fault("unplug", "receiver")
    wait_for(lambda: client.status().power_dbm is None)
    client.wait_for("degraded")
    status, text = fetch(url + "healthz")
    assert status == 503 and "receiver" in json.loads(text)["reason"]
    now = metrics(url)
    assert now["irsctl_device_up", "receiver"] == 0 < now["irsctl_device_faults_total", "receiver"]
    assert ("irsctl_power_dbm",) not in now and now["irsctl_power_age_seconds",] > 0


def test_requests_from_elsewhere_and_bad_requests_change_nothing(site):
    url, client, _ = site
    hold, body = url + "api/hold", {"owner": "web"}
    assert fetch(hold, body, Origin="http://other.example")[0] == 403
    assert fetch(hold, body, Origin="http://127.0.0.1:1")[0] == 403
    assert fetch(hold, body, Origin="null")[0] == 403
    assert fetch(hold, body, Sec_Fetch_Site="cross-site")[0] == 403
    assert fetch(hold, body, Host="other.example", Origin="http://other.example")[0] == 403
    assert fetch(url + "api/status", Host="127.0.0.1.other.example")[0] == 403
    assert fetch(hold, json.dumps(body).encode(), Content_Type="text/plain")[0] == 415
    assert fetch(hold)[0] == 405
    assert fetch(hold, {"owner": "x" * 5000})[0] == 413
    assert fetch(hold, b"{", Content_Type="application/json")[0] == 400
    assert fetch(url + "view?after=x")[0] == 400
    assert client.status().hold is None
    assert fetch(hold, body, Origin=url.rstrip("/"))[0] == 200
    assert fetch(url + "api/release", {"owner": "ben"})[0] == 409


def test_set_and_measure_obey_the_same_guards_and_holds(sim, site):
    url, client, _ = site
    put, body = url + "api/set", {"owner": "web", "states": LEFT_HALF, "duration_s": 60}
    before = client.hold()
    assert fetch(put, body)[0] == 409
    client.release()
    for route, sent in ((put, body), (url + "api/measure", {})):
        assert fetch(route, sent, Origin="http://other.example")[0] == 403
        assert fetch(route, json.dumps(sent).encode(), Content_Type="text/plain")[0] == 415
        assert fetch(route)[0] == 405
        assert fetch(route, sent | {"op": "stop"})[0] == fetch(route + "?force=1", sent)[0] == 400
    assert "256 elements" in fetch(put, body | {"states": [0] * 5000})[1]
    assert client.status().hold is None and client.get() == before.states

    status = json.loads(fetch(put, body)[1])
    assert (status["hold"]["owner"], status["states"]) == ("web", board(sim))
    reading = json.loads(fetch(url + "api/measure", {})[1])
    assert reading["states"] == LEFT_HALF == board(sim)
    assert reading["power_dbm"] == pytest.approx(sim.truth()["power_dbm"], abs=0.3)


def test_off_loopback_there_must_be_a_token(sim, tmp_path):
    bench = write_bench(sim, tmp_path, {"http": "0.0.0.0:0", "insecure": True})
    with pytest.raises(InputError, match="http_token_file"), running(bench):
        pass


def test_every_route_with_data_asks_for_the_token(public_site):
    for route in ("api/status", "view", "view/history", "view/pattern.csv", "metrics", "healthz"):
        assert fetch(public_site + route)[0] == 401
        assert fetch(public_site + route, Authorization="Bearer wröng")[0] == 401
    for op in ("reacquire", "set", "measure"):
        assert fetch(f"{public_site}api/{op}", {})[0] == 401
    signed = partial(fetch, public_site + "api/status", Authorization=f"Bearer {TOKEN}")
    assert [signed(Host=host)[0] for host in ("bench.example:80", "other.example")] == [200, 403]


def test_the_page_shows_the_bench_and_its_buttons_work(sim, site, browser):
    url, client, daemon = site
    page, problems, requests = browser.new_page(), [], []
    page.on("pageerror", problems.append)
    page.on("console", lambda line: line.type == "error" and problems.append(line.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    page.wait_for_selector("#state.tracking")
    shown_dbm = float(page.inner_text("#power").split()[0].replace("−", "-"))
    assert shown_dbm == pytest.approx(sim.truth()["power_dbm"], abs=0.3)
    colours = """c => new Set(new Uint32Array(
        c.getContext("2d").getImageData(0, 0, c.width, c.height).data.buffer)).size"""
    assert page.eval_on_selector("#phase", colours) > 100
    assert page.eval_on_selector("#chart", colours) > 10
    assert "By way of the surface" in page.inner_text("#statistics")

    name = "<img src=x onerror=alert(1)>"
    page.fill("#owner", name)
    page.click("#hold")
    page.wait_for_selector("#state.held")
    assert client.status().hold.owner == name and name in page.inner_text("#holder")
    assert page.locator("img").count() == 0

    client.set(LEFT_HALF, force=True)
    page.wait_for_selector("#events >> text=set a pattern")
    red = """(canvas, x) => canvas.getContext("2d")
        .getImageData(canvas.width * x, canvas.height / 2 - 5, 1, 1).data[0]"""
    assert page.eval_on_selector("#pattern", red, 3.5 / 16) < 100
    assert page.eval_on_selector("#pattern", red, 12.5 / 16) > 200

    page.once("dialog", lambda dialog: dialog.accept())
    page.click("#release")
    page.click("#reacquire")
    wait_for(lambda: event_kinds(daemon).count("acquired") == 2)
    sim.fault("unplug")
    page.wait_for_selector("#devices .bad")
    assert "surface 1" in page.inner_text("#reason")
    assert not problems and all(request.startswith(url) for request in requests)

    client.stop()
    page.wait_for_selector("#state.unreachable")
    page.close()


def test_the_page_gives_values_files_and_history_and_suits_a_phone(sim, site, browser, tmp_path):
    url, client, _ = site
    page, problems = browser.new_page(viewport={"width": 390, "height": 700}), []
    page.on("pageerror", problems.append)
    page.goto(url)
    page.wait_for_selector("#state.tracking")
    assert page.locator("#power").bounding_box()["y"] < page.locator("#hold").bounding_box()["y"]
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    def upload(name, content):
        page.set_input_files("#upload", {"name": name, "mimeType": "text/plain", "buffer": content})

    upload("short.csv", b"0,1\n1,0\n")
    page.wait_for_selector("#refusal >> text=short.csv")
    corner = [0] * 15 + [1] + [0] * 240
    upload("corner.hex", b"0x0001" + b"0000" * 15)
    page.wait_for_selector("#state.held")
    assert board(sim) == corner and page.is_hidden("#refusal")
    assert page.inner_text("#power") == "–"
    with page.expect_download() as download:
        page.click("#download")
    assert np.loadtxt(download.value.path(), delimiter=",").ravel().tolist() == corner

    box = page.locator("#pattern").bounding_box()
    pitch_m = sim.rig.layout.tiles[0].pitch_m
    across = min(box["width"], box["height"] * pitch_m[0] / pitch_m[1]) / 16
    top = box["height"] / 2 - 7.5 * across * pitch_m[1] / pitch_m[0]
    page.hover("#pattern", position={"x": box["width"] / 2 + 7.5 * across, "y": top})
    assert page.inner_text("#tip") == "row 1, column 16\nstate 1"

    power_dbm = client.measure().power_dbm
    with page.expect_response("**/view/history?span=86400"):
        page.select_option("#span", "86400")
    page.hover("#chart", position={"x": box["width"] - 1, "y": 100})
    page.wait_for_selector(f"#tip >> text={-round(power_dbm, 2):.2f} dBm")
    assert not problems
    page.close()


def test_the_page_has_a_line_for_each_receiver_and_the_spectrum(browser, tmp_path):
    world = wideband_bench(1, scoring=Scoring(("serve", "avoid")))
    with (
        EmulatedBench(world=world, receiver="zmq") as sim,
        running(write_bench(sim, tmp_path, {"http": "127.0.0.1:0"})) as (daemon, client),
    ):
        first, second = (own.name for own in client.wait_for("tracking").receivers)
        page = browser.new_page()
        page.goto(daemon.addresses["http"])
        page.wait_for_selector(f"#receivers >> text={second} (avoided)")
        page.hover("#chart")
        assert re.search(f"{first}: .* dBm\n{second}: .* dBm", page.inner_text("#tip"))
        page.hover("#spectrum")
        page.wait_for_selector(r"#tip >> text=/MHz, first −\d+\.\d, now −\d+\.\d dBm/")
        page.close()


def test_an_upload_is_one_pattern_in_a_text_file(site):
    url = site[0] + "view/pattern"
    for name, content, reason in [
        ("a.mat", b"MATLAB", "use `irsctl set`"),
        ("a.csv", b"\x93NUMPY", "use `irsctl set`"),
        ("two.hex", (b"0x" + b"F" * 64 + b"\n") * 2, "2 patterns"),
    ]:
        status, text = fetch(url, {"name": name, "content": base64.b64encode(content).decode()})
        assert status == 400 and reason in text
    assert fetch(url, {"name": "a.csv", "content": "?"})[0] == fetch(url, {})[0] == 400


def test_another_site_in_the_browser_cannot_press_a_button(site, browser, tmp_path):
    url, client, _ = site
    (tmp_path / "index.html").write_text("<p>Another site")
    other = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=other.serve_forever, args=(0.05,), daemon=True).start()
    page = browser.new_page()
    page.goto(f"http://127.0.0.1:{other.server_port}/")
    outcomes = page.evaluate(
        """url => Promise.allSettled(["no-cors", "cors"].map((mode) => fetch(url, {
            mode, method: "POST", body: '{"owner": "x"}',
            headers: {"Content-Type": "application/json"},
        }))).then((all) => all.map((one) => one.status))""",
        url + "api/hold",
    )
    page.close()
    other.shutdown()
    other.server_close()
    assert outcomes == ["fulfilled", "rejected"]
    assert client.status().hold is None


def test_the_page_asks_for_the_token(public_site, browser):
    page = browser.new_page()
    page.goto(public_site)
    page.fill("#token", TOKEN)
    page.click("#sign-in button")
    page.wait_for_selector("#state.tracking")
    assert page.is_hidden("#sign-in")
    page.close()
