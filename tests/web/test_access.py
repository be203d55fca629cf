"""Who is let in. The server listens on loopback whatever its options say, with a mock daemon."""

import asyncio
import ssl
import subprocess
from typing import NamedTuple

import aiohttp
import pytest
from aiohttp.test_utils import TestClient, TestServer

from tests.support.basics import ROOT, tool
from tests.support.dashboard import write_demo_rig
from titod.cli.main import main
from titod.config.load import load_rig
from titod.errors import TitodError
from titod.web.feed import RigFeed
from titod.web.options import Options
from titod.web.routes import Routes
from titod.web.server import serving

TOKEN = "0123456789abcdef"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
LOCAL = Options("127.0.0.1", 0)
EXPOSED = Options("0.0.0.0", 0, token=TOKEN, allowed_hosts=("rig.lab.example",))
STOP = {"stop": True}
RIG = load_rig(ROOT / "config" / "demo.toml")


class Answer(NamedTuple):
    status: int
    headers: dict
    passed_on: list


def request(options, method, path, **keywords):
    passed_on = []

    class Daemon:
        feed = RigFeed()

        async def send(self, command):
            passed_on.append({key: x for key, x in command.items() if key != "by"})
            return {"ok": True, "message": "done"}

    async def exchange():
        application = Routes(RIG, options, Daemon()).application()
        async with TestClient(TestServer(application)) as client:
            answer = await client.request(method, path, allow_redirects=False, **keywords)
            return Answer(answer.status, dict(answer.headers), passed_on)

    return asyncio.run(exchange())


def test_a_programme_is_started_by_its_name_and_not_by_a_path():
    named, by_path = ({"programme": {key: "warm.toml"}} for key in ("start", "file"))
    assert request(LOCAL, "POST", "/api/command", json=named).passed_on == [named]
    answer = request(LOCAL, "POST", "/api/command", json=by_path)
    assert (answer.status, answer.passed_on) == (403, [])


def stop(options, headers):
    return request(options, "POST", "/api/command", json=STOP, headers=headers)


@pytest.mark.parametrize(
    ("options", "headers"),
    [
        (LOCAL, {}),
        (LOCAL, {"Host": "localhost:9000", "Origin": "http://localhost:9000"}),
        (LOCAL, {"Host": "[::1]:8470"}),
        (EXPOSED, {"Host": "192.0.2.7:8470", **BEARER}),
        (EXPOSED, {"Host": "Rig.Lab.Example", "Origin": "https://rig.lab.example", **BEARER}),
    ],
)
def test_the_operator_is_let_in(options, headers):
    answer = stop(options, headers)
    assert (answer.status, answer.passed_on) == (200, [STOP])


@pytest.mark.parametrize(
    ("options", "headers", "code"),
    [
        (LOCAL, {"Host": "other.example"}, 403),
        (LOCAL, {"Host": "other.example", "Origin": "http://other.example"}, 403),
        (LOCAL, {"Host": "localhost.other.example"}, 403),
        (LOCAL, {"Host": "192.0.2.7"}, 403),
        (LOCAL, {"Origin": "http://other.example"}, 403),
        (LOCAL, {"Origin": "null"}, 403),
        (LOCAL, {"Host": "localhost:8470", "Origin": "http://localhost:3000"}, 403),
        (LOCAL, {"Sec-Fetch-Site": "cross-site"}, 403),
        (EXPOSED, {}, 401),
        (EXPOSED, {"Authorization": f"Bearer {TOKEN[:-1]}"}, 401),
        (EXPOSED, {"Authorization": "Bearer ü"}, 401),
        (EXPOSED, {"Host": "other.example", **BEARER}, 403),
        (Options("127.0.0.1", 0, read_only=True), {}, 403),
    ],
)
def test_nobody_else_moves_the_rig(options, headers, code):
    answer = stop(options, headers)
    assert (answer.status, answer.passed_on) == (code, [])


@pytest.mark.parametrize("path", ["/", "/metrics", "/api/status", "/api/stream"])
def test_nothing_is_shown_without_the_token(path):
    assert request(EXPOSED, "GET", path).status == 401


def test_another_site_cannot_open_the_stream():
    assert (
        request(LOCAL, "GET", "/api/stream", headers={"Origin": "http://x.example"}).status == 403
    )


def test_signing_in_gives_a_cookie_that_ends_with_the_token():
    cookie = request(EXPOSED, "POST", "/sign-in", data={"token": TOKEN}).headers["Set-Cookie"]
    assert "HttpOnly" in cookie and "SameSite=Strict" in cookie and TOKEN not in cookie
    headers = {"Cookie": cookie.split(";")[0]}
    assert stop(EXPOSED, headers).status == 200
    assert stop(Options("0.0.0.0", 0, token=TOKEN[::-1]), headers).status == 401


@pytest.mark.parametrize(
    ("body", "kind", "code"),
    [
        ('{"stop": true}', "text/plain", 415),
        ("{", "application/json", 400),
        ("[" * 4000, "application/json", 400),
        ('["stop"]', "application/json", 400),
        ('{"subscribe": {}}', "application/json", 400),
        ('{"stop": true, "reset": true}', "application/json", 400),
        ('{"setpoint": [NaN, 1]}', "application/json", 400),
        ('{"setpoint": [1e999, 1]}', "application/json", 400),
        (" " * 5000, "application/json", 413),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_command_is_not_passed_on(body, kind, code):
    answer = request(LOCAL, "POST", "/api/command", data=body, headers={"Content-Type": kind})
    assert (answer.status, answer.passed_on) == (code, [])


def test_only_the_demo_has_demo_controls():
    assert request(LOCAL, "POST", "/api/demo", json={"cable": "pulled"}).status == 404


def test_the_page_cannot_be_framed_or_run_inline_scripts():
    policy = request(LOCAL, "GET", "/").headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in policy and "unsafe" not in policy


@pytest.mark.parametrize(
    ("section", "options", "words"),
    [
        ("", ["--host", "0.0.0.0"], "needs a token"),
        ("", ["--host", ""], "needs a token"),
        ('allowed_hosts = ["rig.lab.example"]', [], "needs a token"),
        ('token_file = "short"', [], "16 to 512"),
        ('token_file = "absent"', [], "absent"),
        ('cert_file = "short"', [], "PEM"),
        ("", ["--port", "70000"], "65535"),
    ],
)
def test_unsafe_or_broken_options_are_refused(tmp_path, capsys, section, options, words):
    rig = write_demo_rig(tmp_path / "rig.toml")
    rig.write_text(f"{rig.read_text()}\n[web]\n{section}\n")
    (tmp_path / "short").write_text("hunter2")
    assert main(["web", str(rig), *options]) == 2
    message = capsys.readouterr().err
    assert words in message and "hunter2" not in message


def test_it_serves_https_without_a_daemon_and_refuses_a_taken_port(tmp_path):
    make = "req -x509 -newkey ed25519 -nodes -keyout key -out cert -subj /CN=test"
    name = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([tool("openssl"), *make.split(), *name], cwd=tmp_path, check=True)
    path = write_demo_rig(tmp_path / "rig.toml")
    path.write_text(f'{path.read_text()}\n[web]\ncert_file = "cert"\nkey_file = "key"\n')
    rig, trust = load_rig(path), ssl.create_default_context(cafile=tmp_path / "cert")

    async def scrape():
        async with serving(rig, port=0) as address, aiohttp.ClientSession() as client:
            assert address.startswith("https://127.0.0.1:")
            with pytest.raises(TitodError, match="in use"):
                async with serving(rig, port=int(address.rstrip("/").rpartition(":")[2])):
                    pass
            return await (await client.get(f"{address}metrics", ssl=trust)).text()

    assert asyncio.run(scrape()).endswith('titod_up{rig="demo"} 0\n')
