"""The access check by itself, in front of routes that it has never heard of."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, RequestHandler, stream_request_body

from dashboard.auth import passwords
from dashboard.auth.router import AuthRouter
from ingest.transport.access import Access, Credentials
from tests.dashboard.callers import FORM, basic, bearer, call

CREDENTIALS = Credentials("for the operator", "for-the-sensors")
OPERATOR, SENSOR = bearer(CREDENTIALS.operator), bearer(CREDENTIALS.sensor)


@stream_request_body
class Upload(RequestHandler):
    def initialize(self, stored):
        self.stored = stored

    def data_received(self, chunk):
        self.stored += chunk

    def post(self):
        self.write("stored")


class Plain(RequestHandler):
    def get(self):
        self.write("plain")

    post = get


class Faulty(RequestHandler):
    def post(self):
        raise RuntimeError("a fault")


@pytest.fixture
def guarded(tmp_path):
    (listening,), loop, stored = bind_sockets(0, "127.0.0.1"), asyncio.new_event_loop(), bytearray()
    routes = [
        ("/upload", Upload, {"stored": stored}),
        ("/faulty", Faulty),
        ("/(?:open|input|private)", Plain),
    ]
    access = Access(CREDENTIALS, ticket="the-ticket")
    server = HTTPServer(
        AuthRouter(Application(routes), access, tmp_path, public=["/open"], sensors=["/input", "/faulty"])
    )
    loop.call_soon(server.add_socket, listening)
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield SimpleNamespace(port=listening.getsockname()[1], stored=stored)
    loop.call_soon_threadsafe(server.stop)
    asyncio.run_coroutine_threadsafe(server.close_all_connections(), loop).result(30)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def sign_in(server, password=CREDENTIALS.operator, **fields):
    return call(server, "/login", urlencode({"password": password} | fields), FORM)


def cookie(reply):
    return {"Cookie": reply.headers["Set-Cookie"].partition(";")[0]}


def cookies(folder, credentials=CREDENTIALS):
    return passwords.PasswordChecker(credentials, None, folder).cookies


def test_each_login_opens_its_own_routes(guarded):
    statuses = [
        (OPERATOR, [200, 200, 200, 404]),
        (basic("operator", CREDENTIALS.operator), [200, 200, 200, 404]),
        (SENSOR, [200, 200, 403, 403]),
        (basic("sensor", CREDENTIALS.sensor), [200, 200, 403, 403]),
        (basic("operator", CREDENTIALS.sensor), [200, 401, 401, 401]),
        (bearer(CREDENTIALS.operator[:-1]), [200, 401, 401, 401]),
        ({"Authorization": "Basic ¿no/"}, [200, 401, 401, 401]),
        ({"Cookie": f"kinelive-{guarded.port}=operator"}, [200, 401, 401, 401]),
        ({}, [200, 401, 401, 401]),
    ]
    for headers, expected in statuses:
        paths = ("/open", "/input", "/private", "/open/../private")
        assert [call(guarded, path, None, headers).status for path in paths] == expected, headers


def test_a_key_in_the_address_is_for_input_only_and_is_never_logged(guarded, caplog):
    assert call(guarded, f"/input?key={CREDENTIALS.sensor}", b"").status == 200
    assert call(guarded, "/input?key=wrong", b"").status == 401
    assert call(guarded, "/private?" + urlencode({"key": CREDENTIALS.operator})).status == 401
    assert call(guarded, f"/faulty?key={CREDENTIALS.sensor}", b"").status == 500
    assert "a fault" in caplog.text
    assert CREDENTIALS.sensor not in caplog.text


@pytest.mark.parametrize(
    ("headers", "status"), [({}, 401), (SENSOR, 403), (OPERATOR | {"Origin": "http://127.0.0.1:1"}, 403)]
)
def test_a_refused_upload_never_reaches_its_route(guarded, headers, status):
    body = b"x" * 5_000_000
    assert call(guarded, "/upload", body, headers).status == status
    assert call(guarded, "/upload", iter([body]), headers).status == status
    for more in ({}, {"Expect": "100-continue"}):  # answered, though the body never comes
        assert call(guarded, "/upload", b"", headers | more | {"Content-Length": 10**10}).status == status
    assert not guarded.stored
    assert call(guarded, "/upload", body, OPERATOR).body == b"stored"
    assert guarded.stored == body


def test_a_stranger_cannot_fill_the_memory_through_an_open_route(guarded):
    for path in ("/open", "/login"):
        assert call(guarded, path, b"", {"Content-Length": 50_000_000}).status == 400


def test_a_browser_is_sent_to_sign_in_and_comes_back(guarded):
    sent = call(guarded, "/private?person=A%2001", None, {"Accept": "text/html"})
    assert (sent.status, sent.headers["Location"]) == (303, "/login?next=%2Fprivate%3Fperson%3DA%252001")
    assert b'value="/private?person=A%2001"' in call(guarded, sent.headers["Location"]).body
    assert [sign_in(guarded, wrong).status for wrong in ("", "wrong", CREDENTIALS.sensor)] == [401, 401, 403]

    reply = sign_in(guarded, next="/private?person=A%2001")
    assert (reply.status, reply.headers["Location"]) == (303, "/private?person=A%2001")
    assert {"HttpOnly", "SameSite=Lax"} <= set(reply.headers["Set-Cookie"].split("; "))
    assert call(guarded, "/private", None, cookie(reply)).status == 200
    assert call(guarded, "/private", None, cookie(call(guarded, "/logout", b"", cookie(reply)))).status == 401


def test_signing_in_leads_to_no_other_site(guarded):
    signed_in = cookie(sign_in(guarded))
    for elsewhere in (
        "//example.org",
        "/\\example.org",
        "/\t/example.org",
        "https://example.org",
        "/\n",
        "a",
    ):
        assert sign_in(guarded, next=elsewhere).headers["Location"] == "/"
        assert (
            call(guarded, "/login?" + urlencode({"next": elsewhere}), None, signed_in).headers["Location"]
            == "/"
        )
    assert b"<b>" not in call(guarded, "/login?" + urlencode({"next": '/"><b>'})).body


def test_a_ticket_works_once(guarded):
    for wrong in ("", "other", "%C3%BC"):
        assert "Set-Cookie" not in call(guarded, f"/login?ticket={wrong}").headers
    assert call(guarded, "/private", None, cookie(call(guarded, "/login?ticket=the-ticket"))).status == 200
    assert "Set-Cookie" not in call(guarded, "/login?ticket=the-ticket").headers


def test_a_cookie_ends_with_its_password_or_its_time(monkeypatch, tmp_path):
    same, other = cookies(tmp_path), cookies(tmp_path, Credentials("a new one", CREDENTIALS.sensor))
    fresh = cookies(tmp_path).new()
    assert (same.is_valid(fresh), other.is_valid(fresh)) == (True, False)
    later = time.time() + 31 * 86_400
    monkeypatch.setattr(time, "time", lambda: later)
    assert not same.is_valid(fresh)


def test_signing_out_ends_each_copy_of_that_cookie_and_no_other(guarded, tmp_path):
    mine, other = cookie(sign_in(guarded)), cookie(sign_in(guarded))
    again = call(guarded, "/login", urlencode({"password": CREDENTIALS.operator}), FORM | mine)
    assert cookie(again) == mine
    for _ in range(2):  # as by a double click
        assert call(guarded, "/logout", b"", mine | {"Accept": "text/html"}).headers["Location"] == "/login"
    assert [call(guarded, "/private", None, each).status for each in (mine, other)] == [401, 200]

    values = [each["Cookie"].partition("=")[2].strip('"') for each in (mine, other)]
    assert list(map(cookies(tmp_path).is_valid, values)) == [False, True]  # as after a restart
    (tmp_path / "signed_out.json").write_text("")
    fresh = cookies(tmp_path).new()
    assert list(map(cookies(tmp_path).is_valid, [*values, fresh])) == [False, False, True]


def test_guesses_are_queued_and_delay_nobody_else(monkeypatch, tmp_path):
    monkeypatch.setattr(passwords, "PAUSE_S", 1000)
    monkeypatch.setattr(passwords, "LONGEST_WAIT_S", 20_000)

    async def guess():
        checker = passwords.PasswordChecker(CREDENTIALS, None, tmp_path)
        await checker.role("shared", "", CREDENTIALS.sensor)
        guesses = [asyncio.create_task(checker.role("shared", "", f"guess {n}")) for n in range(1000)]
        await asyncio.sleep(0)
        waiting = [task for task in guesses if not task.done()]
        judged = [task for task in guesses if task.done() and task.exception() is None]
        assert (len(judged), len(waiting)) == (passwords.FREE_TRIES, 20)
        assert await checker.role("elsewhere", "", CREDENTIALS.operator) == "operator"
        assert await checker.role("shared", "", CREDENTIALS.sensor) == "sensor"
        assert await checker.role("shared", "", "guess 0") is None
        assert not any(task.done() for task in waiting)

    with ThreadPoolExecutor() as apart:  # a browser of another test file may own this thread's loop
        apart.submit(asyncio.run, guess()).result()


def test_the_operator_gets_in_during_and_after_guesses(guarded, monkeypatch):
    signed_in = cookie(sign_in(guarded))
    monkeypatch.setattr(passwords, "PAUSE_S", 0.01)
    assert {call(guarded, "/private", None, bearer(f"guess{n}")).status for n in range(30)} == {401}
    assert call(guarded, "/private", None, basic("operator", CREDENTIALS.operator)).status == 200

    monkeypatch.setattr(passwords, "LONGEST_WAIT_S", -100)  # as when the queue is full
    assert call(guarded, "/private", None, bearer("one more")).status == 429
    assert sign_in(guarded, "one more").status == 429
    assert call(guarded, "/private", None, signed_in).status == 200
    assert call(guarded, "/private", None, OPERATOR).status == 200
