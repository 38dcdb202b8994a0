"""The operators' page in a real browser, and the API's refusals."""

import io
import re
import ssl

import httpx
import pytest
from playwright.async_api import async_playwright, expect

from ariete.fleet.web.server import ROUTERS
from ariete.virtual.station import VirtualStation
from supervisor.tests.support.fleet_rig import (
    PATIENCE_S,
    eventually,
    keep_twin_work_here,
    let_run,
    make_certificate,
    stand_in,
    supervisor,
    write_fleet,
    write_site,
)
from supervisor.tests.support.fleet_strokes import BRISK_LAW, BRISK_RECORDING_S, brisk_main

pytestmark = pytest.mark.anyio

LOGIN = {"name": "ana", "password": "correct horse"}
MARKUP = "<img src=x onerror=alert(1)> & <b>é"
QUIET = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)


@pytest.fixture
def add_user(ariete, monkeypatch):
    monkeypatch.setattr("ariete.fleet.web.users._COST", (2**4, 8, 1))

    def add(fleet, password=LOGIN["password"]):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{password}\n"))
        return ariete("user", fleet, LOGIN["name"])

    return add


@pytest.fixture
async def web(tmp_path, add_user):
    async with stand_in() as station:
        station.faults = 1
        add_user(fleet := write_fleet(tmp_path, {"north": station.url}))
        async with (
            supervisor(fleet) as running,
            httpx.AsyncClient(base_url=running.places["web"], trust_env=False, timeout=60) as client,
        ):
            client.station, client.running, client.fleet = station, running, fleet
            yield client


def changing_requests():
    """Every route that is not a read, with a body that would work."""
    words = {"station_id": "north", "proposal_id": 1, "decision": "approve", "change": "acknowledge"}
    for route in (route for router in ROUTERS for route in router.routes):
        if route.methods != {"GET"} and route.path != "/api/login":
            alarm = {"station": "north", "alarm": "fault_position_signal"}
            yield route.path.format(**words), alarm if "alarms" in route.path else {"action": "close"}


async def test_without_a_login_or_from_another_origin_nothing_changes(web):
    requests = list(changing_requests())
    assert len(requests) == 4
    assert {(await web.post(path, json=body)).status_code for path, body in requests} == {401}
    cookie = (await web.post("/api/login", json=LOGIN)).headers["set-cookie"].lower()
    assert "httponly" in cookie
    assert "samesite=strict" in cookie
    for headers in (
        {"origin": "http://elsewhere.example"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "null"},
        {"sec-fetch-site": "same-site"},
        {"host": "elsewhere.example", "origin": "http://elsewhere.example"},
    ):
        for path, body in (*requests, ("/api/login", LOGIN)):
            assert (await web.post(path, json=body, headers=headers)).status_code == 403
    assert (await web.get("/api/stations", headers={"host": "elsewhere.example"})).status_code == 403
    assert not web.station.orders
    assert web.running.alarms("north")["fault_position_signal"].state == "unacknowledged"

    statuses = {
        path.rpartition("/")[2]: (await web.post(path, json=body)).status_code
        for path, body in requests[::-1]
    }
    assert statuses == {"acknowledge": 200, "approve": 409, "command": 200, "logout": 200}
    assert (await web.running.journal("command"))[0].details["by"] == "web:ana"
    assert (await web.get("/api/session")).json() == {"user": None}


async def test_passwords_are_hashed_and_guessing_is_slowed(web, add_user, tmp_path):
    assert add_user(web.fleet, "short").status == 2
    assert not any(b"correct horse" in file.read_bytes() for file in tmp_path.glob("ariete.db*"))
    await web.post("/api/login", json=LOGIN)
    add_user(web.fleet, "another password")
    assert (await web.get("/api/session")).json() == {"user": None}
    assert [(await web.post("/api/login", json=LOGIN)).status_code for _ in range(6)] == [401] * 5 + [429]


async def test_bad_requests_get_a_plain_answer(web):
    await web.post("/api/login", json=LOGIN)
    alarm = {"station": "north", "alarm": "fault_position_signal"}
    answers = [
        await web.get("/api/stations/south"),
        await web.get(f"/api/recordings/{10**30}"),
        await web.post("/api/login", json={"password": "hunter22"}),
        await web.post("/api/login", content=b"x" * 10_000),
        await web.post("/api/alarms/shelve", json=alarm),
        await web.post("/api/alarms/shelve", json=alarm | {"seconds": 1e12}),
        await web.post("/api/alarms/acknowledge", json=alarm | {"station": "south"}),
    ]
    assert [answer.status_code for answer in answers] == [404, 400, 400, 413, 400, 400, 404]
    assert all(answer.json()["detail"] and "hunter22" not in answer.text for answer in answers)


async def test_https_makes_the_cookie_secure(tmp_path, program, add_user):
    make_certificate(program("openssl"), tmp_path)
    setup = {"listen": "127.0.0.1:0", "certificate_file": "cert.pem", "key_file": "key.pem"}
    trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
    async with stand_in() as station, httpx.AsyncClient(verify=trust, trust_env=False, timeout=60) as client:
        add_user(fleet := write_fleet(tmp_path, {"north": station.url}, web=setup))
        async with supervisor(fleet) as running:
            answer = await client.post(running.places["web"] + "api/login", json=LOGIN)
    assert "; secure" in answer.headers["set-cookie"].lower()


@pytest.fixture
async def page(program):
    """At a phone's width."""
    expect.set_options(timeout=1000 * PATIENCE_S)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program("chromium"), args=QUIET.split())
        opened = await browser.new_page(viewport={"width": 375, "height": 740})
        opened.set_default_timeout(1000 * PATIENCE_S)
        yield opened
        await browser.close()


async def test_an_operator_logs_in_shuts_a_valve_sees_the_trace_and_acknowledges_an_alarm(
    tmp_path, page, add_user, monkeypatch
):
    keep_twin_work_here(monkeypatch)
    site, requested, errors = brisk_main(), [], []
    page.on("request", lambda request: requested.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    with VirtualStation(site, BRISK_LAW) as virtual:
        urls = {"north <i>": virtual.url, "dead": "tcp://127.0.0.1:1"}
        add_user(fleet := write_fleet(tmp_path, urls, write_site(tmp_path, site) | {"note": MARKUP}))
        await let_run(virtual, 0.2)
        async with supervisor(fleet) as running:
            await page.goto(url := running.places["web"])
            await page.get_by_role("heading", name="north <i>").click()
            await expect(page.get_by_text(f"Gravity main · {MARKUP}")).to_be_visible()
            await page.get_by_role("button", name="Close", exact=True).click()
            await page.get_by_label("Name").fill(LOGIN["name"])
            await page.get_by_label("Password").fill(LOGIN["password"])
            await page.get_by_label("Password").press("Enter")
            await page.get_by_role("button", name="Confirm").wait_for()
            await page.get_by_role("button", name="Cancel").click()
            assert not [request for request in requested if request.endswith("/command")]
            await page.get_by_role("button", name="Close", exact=True).click()
            await page.get_by_role("button", name="Confirm").click()
            await eventually(lambda: running.journal("command"))
            await let_run(virtual, BRISK_RECORDING_S)
            await expect(page.get_by_text("0.0 %", exact=True)).to_be_visible()
            await expect(page.locator("#trace")).to_contain_text("matched")
            for trace in ("measured", "twin"):
                path = page.locator(f"#trace path.{trace}").first
                await expect(path).to_have_attribute("d", re.compile(r"(L[\d.,]+){500}"))
            assert await page.evaluate("document.documentElement.scrollWidth") == 375

            await page.get_by_role("link", name="Alarms").click()
            alarm = page.locator(".alarm", has_text="dead")
            await alarm.get_by_role("button", name="Acknowledge").click()
            await expect(alarm).to_contain_text("· acknowledged")
    assert not errors
    assert all(request.startswith(url) for request in requested)
