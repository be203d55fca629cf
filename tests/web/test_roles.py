"""Who may do what. The server is real, and the daemon a mock that takes everything."""

import asyncio
import io
import time
from contextlib import asynccontextmanager

import pytest
from aiohttp import WSMsgType
from aiohttp.test_utils import TestClient, TestServer

from tests.support.dashboard import status
from tests.support.files import CHANNELS, PID, cli
from titod.config.load import load_rig
from titod.web.feed import RigFeed
from titod.web.options import Options
from titod.web.routes import Routes
from titod.web.users import Users, change_user, remove_user

TOKEN, PASSWORD = "0123456789abcdef", "correct horse"
PEOPLE = {"ada": "admin", "olga": "operator", "omar": "operator", "vic": "viewer", "nina": "none"}
SETPOINT, STOP = {"setpoint": {"speed": 3}}, {"stop": True}


@pytest.fixture(scope="module")
def users_text(tmp_path_factory):
    path = tmp_path_factory.mktemp("users") / "users.toml"
    for name, role in PEOPLE.items():
        change_user(path, name, PASSWORD, role, "bench")
    return path.read_text()


class Site:
    def __init__(self, folder, client, sent):
        self.folder, self.client, self.sent, self._cookies = folder, client, sent, {}

    async def sign_in(self, name, password=PASSWORD):
        form = {"name": name, "password": password}
        answer = await self.client.post("/sign-in", data=form, allow_redirects=False)
        self.client.session.cookie_jar.clear()
        return answer

    async def headers(self, name):
        if name not in self._cookies:
            self._cookies[name] = (await self.sign_in(name)).headers["Set-Cookie"].split(";")[0]
        return {"Cookie": self._cookies[name]}

    async def post(self, name, body, path="/api/command"):
        return (await self.client.post(path, json=body, headers=await self.headers(name))).status

    async def decide(self, **decision):
        assert await self.post("ada", decision, "/api/admin") == 200


@pytest.fixture
def with_site(tmp_path, users_text):
    (tmp_path / "rig.toml").write_text(CHANNELS + PID)
    (tmp_path / "users.toml").write_text(users_text)
    rig, sent = load_rig(tmp_path / "rig.toml"), []

    class Daemon:
        feed = RigFeed(clock=lambda: 0)

        async def send(self, request):
            sent.append(request)
            return {"ok": True, "message": "done"}

    @asynccontextmanager
    async def site():
        Daemon.feed.take_status(status(**rig.model_dump(include={"sensors", "actuators"})))
        options = Options("127.0.0.1", 0, token=TOKEN, users=Users(tmp_path / "users.toml"))
        routes = Routes(rig, options, Daemon())
        async with TestClient(TestServer(routes.application())) as client:
            yield Site(tmp_path, client, sent)

    async def run(test):
        async with site() as opened:
            await test(opened)

    return lambda test: asyncio.run(run(test))


def test_each_role_may_do_its_part_and_is_named(with_site):
    async def test(site):
        for name, codes in {
            "nina": [403, 403, 403, 403],
            "vic": [403, 403, 403, 403],
            "olga": [200, 200, 403, 403],
            "ada": [200, 200, 200, 200],
        }.items():
            commands = [await site.post(name, x) for x in (STOP, SETPOINT, {"reload": True})]
            assert [*commands, await site.post(name, {"lend": None}, "/api/admin")] == codes
            seen = await site.client.get("/api/status", headers=await site.headers(name))
            assert seen.status == (403 if name == "nina" else 200)
        assert await site.post("olga", {"plan": {}}, "/api/commission") == 403
        assert await site.post("olga", {**STOP, "by": "ada"}) == 400
        await site.client.post(
            "/api/command", json=STOP, headers={"Authorization": f"Bearer {TOKEN}"}
        )
        assert [x["by"] for x in site.sent] == ["olga"] * 2 + ["ada"] * 4 + ["the token"]

    with_site(test)


def test_a_narrowed_range_holds_for_every_way_to_move_a_channel(with_site):
    async def test(site):
        (site.folder / "programmes").mkdir()
        for name, top in (("mild", 4), ("hot", 9)):
            steps = f"[[steps]]\nramp = {{ speed = {top} }}\ntime = 5\n[[steps]]\nhold = 1"
            (site.folder / "programmes" / f"{name}.toml").write_text(steps)
        speed = {"kind": "sensors", "channel": "speed", "low": 0, "high": 5}
        left = {"kind": "actuators", "channel": "left", "low": -1, "high": 1, "who": "olga"}
        await site.decide(ranges=[speed, left])
        for value, code in ((4, 200), (9, 403)):
            for command in (
                {"setpoint": {"speed": value}},
                {"setpoint": {"1": value}},
                {"setpoint": [value, 100]},
                {"ramp": {"to": [value, None], "time": 5}},
                {"output": {"left": value / 5}},
                {"programme": {"start": "mild" if code == 200 else "hot"}},
            ):
                assert await site.post("olga", command) == code, command
        assert await site.post("omar", {"output": {"left": 9}}) == 200
        assert await site.post("ada", {"setpoint": {"speed": 9}}) == 200
        assert await site.post("ada", {"ranges": [speed | {"low": 6}]}, "/api/admin") == 400
        # Ranges that cannot be read must not turn into no ranges.
        (site.folder / "state" / "bench.booking.json").write_text("{")
        assert [await site.post("olga", x) for x in (SETPOINT, STOP)] == [403, 200]

    with_site(test)


def test_a_loan_is_for_one_person_and_ends_by_itself(with_site, monkeypatch):
    async def test(site):
        await site.decide(lend={"to": "vic", "for": "1 h"})
        assert site.sent[-1] == {"note": "the rig is lent to vic for 1 h", "by": "ada"}
        assert [await site.post(name, SETPOINT) for name in ("vic", "olga", "ada")] == [
            200,
            403,
            200,
        ]
        assert await site.post("olga", STOP) == 200
        later = time.time() + 3601
        monkeypatch.setattr(time, "time", lambda: later)
        assert [await site.post(name, SETPOINT) for name in ("vic", "olga")] == [403, 200]

    with_site(test)


@pytest.mark.parametrize("how", ["sign-out", "removal", "new password"])
def test_a_session_ends_on_the_server_and_closes_its_stream(with_site, how):
    async def test(site):
        headers, users = await site.headers("olga"), site.folder / "users.toml"
        async with site.client.ws_connect("/api/stream", headers=headers) as stream:
            assert (await stream.receive_json())["about"]["user"] == "olga"
            if how == "sign-out":
                await site.client.post("/sign-out", headers=headers)
            elif how == "removal":
                remove_user(users, "olga")
            else:
                change_user(users, "olga", "another password", None, None)
            while (await stream.receive(timeout=30)).type is WSMsgType.TEXT:
                pass
        assert await site.post("olga", STOP) == 401

    with_site(test)


def test_guessing_is_slowed_and_tells_no_names(with_site):
    async def test(site):
        wrong, unknown = [await site.sign_in(name, "a guess") for name in ("olga", "nobody")]
        assert wrong.status == 401 and await wrong.text() == await unknown.text()
        for _ in range(4):
            await site.sign_in("olga", "a guess")
        assert "Too many" in await (await site.sign_in("olga")).text()
        assert (await site.sign_in("omar")).status == 303

    with_site(test)


def test_the_users_command(tmp_path, monkeypatch):
    path = tmp_path / "users.toml"
    monkeypatch.setattr("sys.stdin", io.StringIO(f"short\n{PASSWORD}\r\n"))
    assert "8 to 512" in cli("users", path, "add", "zoë", "viewer").err and not path.exists()
    assert cli("users", path, "add", "zoë", "viewer").code == 0
    assert cli("users", path, "role", "zoë", "admin", "--rig", "kiln.2").code == 0
    assert "zoë   viewer, admin on kiln.2" in cli("users", path, "list").out
    assert path.stat().st_mode & 0o077 == 0 and PASSWORD not in path.read_text()
    assert [cli("users", path, "remove", "zoë").code for _ in range(2)] == [0, 2]
