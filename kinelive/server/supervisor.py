"""Starts the server's processes, starts again any that dies, and stops them all."""

import asyncio
import signal
import sys
import threading
import time
import webbrowser
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import msgspec

from ingest.errors import InputError
from ingest.transport import broker
from ingest.transport.access import CREDENTIALS_FILE, LOOPBACK, OPERATOR, own_addresses
from ingest.transport.mqtt import client_context
from kinelive.server import broker_role, ports
from kinelive.server.plan import Plan
from stream_core.worker.scheduling import cancel

_STOP_S = 8.0
_HEAD_START_S, _SILENT_S = 3.0, 10.0  # a long backlog or a full disk must not hold up the rest
_SHORT_LIFE_S, _SHORT_LIVES = 10.0, 3


class Child:
    """One role in its own process. It ends by itself when its standard input closes, as on our death."""

    def __init__(self, role: str, plan: Plan, serving: asyncio.Event) -> None:
        self._role, self._plan, self._serving = role, plan, serving
        self._process: asyncio.subprocess.Process | None = None

    async def keep_alive(self) -> None:
        short_lives = 0
        while True:
            started = time.monotonic()
            code = await (await self._start()).wait()
            failed = broker_role.has_failed(code) and time.monotonic() - started < _SHORT_LIFE_S
            short_lives = short_lives + 1 if failed else 0
            if self._serving.is_set():
                print(f"The {self._role} stopped (exit code {code}). Starting it again.", file=sys.stderr)
            elif short_lives >= _SHORT_LIVES:
                raise InputError(f"the {self._role} cannot start: {self._last_words(code)}")
            await asyncio.sleep(min(0.1 * 2**short_lives, 5.0))

    async def stop(self) -> None:
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.close()
            try:
                await asyncio.wait_for(self._process.wait(), _STOP_S)
            except TimeoutError:
                self._process.kill()
                await self._process.wait()

    async def _start(self) -> asyncio.subprocess.Process:
        self._process = await asyncio.create_subprocess_exec(
            # -P keeps the working folder off the path, where a user's dashboard.py would shadow ours.
            *(sys.executable, "-P", "-m", "kinelive.server.child", self._role),
            stdin=asyncio.subprocess.PIPE,
            start_new_session=True,  # Ctrl-C reaches the parent alone, which stops the rest in order
        )
        assert self._process.stdin is not None
        self._process.stdin.write(msgspec.json.encode(self._plan) + b"\n")
        # Its successor could not know whether the ticket has been used.
        self._plan = replace(self._plan, access=replace(self._plan.access, ticket=None))
        return self._process

    def _last_words(self, code: int) -> str:
        if code < 0:
            return signal.strsignal(-code) or f"signal {-code}"
        path = Path(self._plan.folder, broker.LOG_FILE)
        lines = (
            path.read_text(errors="replace").splitlines() if self._role == "broker" and path.exists() else []
        )
        return lines[-1].rpartition("] ")[2] if lines else "see its message above"


async def supervise(plan: Plan, *, workers: int, browser: bool) -> None:
    """Serve until Ctrl-C or a termination signal."""
    with ports.reserved(plan.nats.port):
        await _supervise(plan, workers=workers, browser=browser)


async def _supervise(plan: Plan, *, workers: int, browser: bool) -> None:
    stop, serving = asyncio.Event(), asyncio.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        with suppress(NotImplementedError, AttributeError):  # Windows has only KeyboardInterrupt
            if name != "SIGHUP" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
                asyncio.get_running_loop().add_signal_handler(getattr(signal, name), stop.set)
    children: list[Child] = []
    try:
        async with asyncio.TaskGroup() as group:
            tasks = []

            def start(role: str, suffix: str = "") -> None:
                children.append(Child(role + suffix, replace(plan, name=plan.name + suffix), serving))
                tasks.append(group.create_task(children[-1].keep_alive()))

            async def open_up() -> None:
                for role in ("broker", "dashboard", "worker"):
                    start(role)
                for number in range(2, workers + 1):
                    start("worker", f"-{number}")
                if plan.bridged:
                    start("bridge")
                tasks.append(healthy := group.create_task(_until_healthy(plan, serving)))
                if not any(plan.recordings.glob("*.open")):  # a protocol's clock waits for nothing
                    await asyncio.wait([healthy], timeout=_HEAD_START_S)
                for role in ("router", "recorder"):  # they catch up, so the page need not wait for them
                    start(role)
                await asyncio.wait([healthy], timeout=_SILENT_S)
                while not healthy.done() and await _health(plan) is None:  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
                if plan.demo:
                    start("simulator")
                _announce(plan, browser=browser)

            tasks.append(group.create_task(open_up()))
            await stop.wait()
            await cancel(tasks)
    except* InputError as errors:
        raise errors.exceptions[0] from None
    finally:
        await asyncio.gather(*(child.stop() for child in children[1:]))
        await asyncio.gather(*(child.stop() for child in children[:1]))  # the broker goes last


async def _until_healthy(plan: Plan, serving: asyncio.Event) -> None:
    while await _health(plan) != b"200":  # noqa: ASYNC110 - another process's state
        await asyncio.sleep(0.1)
    serving.set()


async def _health(plan: Plan) -> bytes | None:
    """The status of `/healthz`. Not through urllib, which would follow the user's proxy settings."""
    try:
        tls = plan.access.tls and client_context(plan.access.tls.cert)
        reader, writer = await asyncio.open_connection(LOOPBACK, plan.port, ssl=tls)
        writer.write(f"GET /healthz HTTP/1.0\r\nHost: {LOOPBACK}\r\n\r\n".encode())
        reply = await reader.read()
    except OSError:
        return None
    writer.close()
    return next(iter(reply.split()[1:]), None)


def _announce(plan: Plan, *, browser: bool) -> None:
    print(f"Dashboard: {plan.url}\nSensors:   {plan.sensors_broker}\nData:      {plan.folder}")
    if (credentials := plan.access.credentials) is not None:
        for address in own_addresses():
            print(f"Network:   {plan.url.replace(LOOPBACK, address)}")
        # Output that is not a terminal ends up in a log.
        stored = f"the password in {Path(plan.folder, CREDENTIALS_FILE)}"
        print(f"Sign in:   {OPERATOR}, with {credentials.operator if sys.stdout.isatty() else stored}")
    print("Ctrl-C stops everything.", flush=True)
    if browser:
        url = plan.url + ("" if plan.access.ticket is None else f"/login?ticket={plan.access.ticket}")
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
