"""Starts the server's processes, restarts any that dies, and stops them all."""

import asyncio
import re
import signal
import sys
import threading
import time
import webbrowser
from dataclasses import replace
from pathlib import Path

import msgspec

from ingest.bluetooth import remembered
from ingest.errors import InputError
from ingest.transport import broker
from ingest.transport.access import CREDENTIALS_FILE, LOOPBACK, OPERATOR, ensure_credentials, own_addresses
from ingest.transport.mqtt import client_context
from kinelive.server import broker_role, machine, ports
from kinelive.server.config import WORKERS_ORDER, ServerConfig
from stream_core.worker.scheduling import cancel

_BLUETOOTH = "bluetooth"  # it starts only once it is needed, and the server can do without it
# Those of dashboard/api/control.py, of the Connect page and of a worker:
_ORDERS = re.compile(rf"quit|open|close|{_BLUETOOTH}|{WORKERS_ORDER} \d+")
_STOP_S = 8.0
_HEAD_START_S, _HEALTH_WAIT_S = 3.0, 10.0  # a long backlog or a full disk must not hold up the rest
_QUICK_FAILURE_S, _MAX_QUICK_FAILURES, _OPTIONAL_REST_S = 10.0, 3, 25.0


class Child:
    """One role in its own process. It ends by itself when its standard input closes, as on our death.

    With `orders`, it can print one of `_ORDERS` to have that put there.
    """

    def __init__(
        self, role: str, config: ServerConfig, serving: asyncio.Event, orders: asyncio.Queue[str] | None
    ) -> None:
        self._role, self._config, self._serving, self._orders = role, config, serving, orders
        self._process: asyncio.subprocess.Process | None = None

    async def run(self) -> None:
        quick_failures = 0
        while True:
            started = time.monotonic()
            process = await self._start()
            if self._orders is not None and process.stdout is not None:
                async for line in process.stdout:
                    if _ORDERS.fullmatch(text := line.decode(errors="replace").rstrip()):
                        self._orders.put_nowait(text)
                    else:
                        print(text)
            code = await process.wait()
            at_start = time.monotonic() - started < _QUICK_FAILURE_S or not self._serving.is_set()
            failed = broker_role.has_failed(code) and at_start
            quick_failures = quick_failures + 1 if failed else 0
            if self._role == _BLUETOOTH:
                if quick_failures <= _MAX_QUICK_FAILURES:
                    print(f"Bluetooth stopped (exit code {code}). Starting it again.", file=sys.stderr)
                else:
                    await asyncio.sleep(_OPTIONAL_REST_S)
            elif self._serving.is_set():
                print(f"The {self._role} stopped (exit code {code}). Starting it again.", file=sys.stderr)
            elif quick_failures >= _MAX_QUICK_FAILURES:
                raise InputError(f"the {self._role} cannot start: {self._failure_reason(code)}")
            await asyncio.sleep(min(0.1 * 2 ** min(quick_failures, 6), 5.0))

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
            stdout=None if self._orders is None else asyncio.subprocess.PIPE,
            # Ctrl-C reaches only the parent, which stops the rest in order.
            start_new_session=True,
            creationflags=broker_role.OWN_GROUP,
        )
        assert self._process.stdin is not None
        self._process.stdin.write(msgspec.json.encode(self._config) + b"\n")
        # Its successor could not know whether the ticket has been used.
        self._config = replace(self._config, access=replace(self._config.access, ticket=None))
        return self._process

    def _failure_reason(self, code: int) -> str:
        if code < 0:
            return signal.strsignal(-code) or f"signal {-code}"
        path = Path(self._config.folder, broker.LOG_FILE)
        log = path.read_text("utf-8", "replace") if self._role == "broker" and path.exists() else ""
        return log.splitlines()[-1].rpartition("] ")[2] if log else "see its message above"


async def supervise(config: ServerConfig, *, workers: int | None, demo: bool, browser: bool) -> None:
    """Serve until Ctrl-C, a termination signal or the page's Quit.

    Without a number of `workers` there is one, and more as they are asked for and the machine has room.
    """
    stop, serving, orders = asyncio.Event(), asyncio.Event(), asyncio.Queue[str]()
    _set_on_signals(stop)
    children: dict[str, Child] = {}
    try:
        async with asyncio.TaskGroup() as group:
            tasks: dict[str, asyncio.Task[None]] = {}

            def start(role: str, suffix: str = "", *, relief: bool = False) -> None:
                name, own = role + suffix, replace(config, name=config.name + suffix, relief=relief)
                children[name] = Child(
                    name, own, serving, orders if role in ("dashboard", "worker") else None
                )
                tasks[name] = group.create_task(children[name].run())

            def start_workers(count: int) -> None:
                for number in range(2, count + 1):
                    if f"worker-{number}" not in children:
                        start("worker", f"-{number}", relief=workers is None)

            def start_bluetooth() -> None:
                if _BLUETOOTH not in children:
                    start(_BLUETOOTH)

            async def start_all() -> None:
                for role in ("broker", "dashboard", "worker"):
                    start(role)
                start_workers(workers or 1)
                if config.bridged:
                    start("bridge")
                tasks["health"] = healthy = group.create_task(_until_healthy(config, serving))
                if not any(config.recordings.glob("*.open")):  # a protocol's clock waits for nothing
                    await asyncio.wait([healthy], timeout=_HEAD_START_S)
                for role in ("router", "recorder"):  # they catch up, so the page need not wait for them
                    start(role)
                if remembered.exists(Path(config.folder)):
                    start_bluetooth()
                await asyncio.wait([healthy], timeout=_HEALTH_WAIT_S)
                while not healthy.done() and await _health(config) is None:  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
                if demo:
                    start("simulator")
                _announce(config, browser=browser)

            async def follow_orders() -> None:
                nonlocal config
                while (order := await orders.get()) != "quit":
                    if order == _BLUETOOTH:
                        start_bluetooth()
                        continue
                    if order.startswith(WORKERS_ORDER):
                        start_workers(workers or min(int(order.split()[1]), machine.most_workers()))
                        continue
                    # The others hold no password of the network's, so recordings and totals go on.
                    roles = ["dashboard", "simulator"] + ["broker"] * (config.mqtt_port is not None)
                    roles = [role for role in roles if role in children]
                    await cancel([tasks[role] for role in roles])
                    await _stop({role: children[role] for role in roles})
                    config = _with_lan(config, lan=order == "open")
                    for role in roles:
                        start(role)
                    _announce(config, browser=False)
                stop.set()

            tasks |= {"start": group.create_task(start_all()), "orders": group.create_task(follow_orders())}
            await stop.wait()
            await cancel(list(tasks.values()))
    except* InputError as errors:
        raise errors.exceptions[0] from None
    finally:
        await _stop(children)


def _set_on_signals(stop: asyncio.Event) -> None:
    loop = asyncio.get_running_loop()
    if sys.platform == "win32":
        for number in (signal.SIGINT, signal.SIGBREAK):
            signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stop.set))
    else:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                loop.add_signal_handler(number, stop.set)


async def _stop(children: dict[str, Child]) -> None:
    await asyncio.gather(*(child.stop() for name, child in children.items() if name != "broker"))
    if "broker" in children:  # it goes last
        await children["broker"].stop()


def _with_lan(config: ServerConfig, *, lan: bool) -> ServerConfig:
    """As if started with or without `--lan`. If that cannot be, as it was. Its ports must not be in use."""
    access = replace(config.access, ticket=None)
    try:
        wanted = replace(access, credentials=ensure_credentials(Path(config.folder)) if lan else None)
        ports.check_free({"--port": config.port, "--mqtt-port": config.mqtt_port}, wanted.listen)
    except InputError as error:
        print(f"The network setting stays as it was: {error}.", file=sys.stderr)
        return replace(config, access=access)
    return replace(config, access=wanted)


async def _until_healthy(config: ServerConfig, serving: asyncio.Event) -> None:
    while await _health(config) != b"200":  # noqa: ASYNC110 - another process's state
        await asyncio.sleep(0.1)
    serving.set()


async def _health(config: ServerConfig) -> bytes | None:
    """The status of `/healthz`. Not through urllib, which would follow the user's proxy settings."""
    try:
        tls = config.access.tls and client_context(config.access.tls.cert)
        reader, writer = await asyncio.open_connection(LOOPBACK, config.port, ssl=tls)
        writer.write(f"GET /healthz HTTP/1.0\r\nHost: {LOOPBACK}\r\n\r\n".encode())
        reply = await reader.read()
    except OSError:
        return None
    writer.close()
    return next(iter(reply.split()[1:]), None)


def _announce(config: ServerConfig, *, browser: bool) -> None:
    print(f"Dashboard: {config.url}\nSensors:   {config.sensors_broker}\nData:      {config.folder}")
    if (credentials := config.access.credentials) is not None:
        for address in own_addresses():
            print(f"Network:   {config.url.replace(LOOPBACK, address)}")
        # Output that is not a terminal ends up in a log.
        stored = f"the password in {Path(config.folder, CREDENTIALS_FILE)}"
        print(f"Sign in:   {OPERATOR}, with {credentials.operator if sys.stdout.isatty() else stored}")
    print("Ctrl-C stops everything, as does Quit on the page.", flush=True)
    if browser:
        url = config.url + ("" if config.access.ticket is None else f"/login?ticket={config.access.ticket}")
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
