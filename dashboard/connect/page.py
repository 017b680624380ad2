"""Steps for each app on the left, and the live check on the right."""

from pathlib import Path

import panel as pn
import segno

from dashboard.app.server_client import ServerClient
from dashboard.connect import address
from dashboard.connect.check import Check
from dashboard.shell import Shell
from ingest.adapters import setup
from stream_core.processor import Row

_PACKAGED = Path(__file__).with_name("examples")
_EXAMPLES = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "examples"  # in a checkout
_TITLES = {"publish.py": "Python", "mpu6050.py": "MicroPython, on an ESP32 with an MPU-6050"}


def page(link: ServerClient) -> pn.Template:
    shell = Shell(link, "Connect a sensor")
    Check(link, shell)
    hosts = address.hosts(link, str(pn.state.headers["Host"]))
    chosen = {"app": shell.argument("app"), "host": hosts[0]}

    def show() -> None:
        host = chosen["host"] if chosen["host"] in hosts else hosts[0]
        target, reachable = address.target(link, host), not address.is_local(host)
        guides = setup.guides(target)
        shell.show(
            "setup",
            "connect/setup",
            guides=guides,
            guide=next((guide for guide in guides if guide.key == chosen["app"]), guides[0]),
            target=target,
            hosts=hosts,
            host=host,
            dashboard=f"{link.access.scheme}://{host}",
            reachable=reachable,
            access=link.access,
            bridged=link.bridged,
            qr=_qr,
            examples=_examples(target),
        )

    async def choose(values: Row) -> None:
        chosen[values["what"]] = values["value"]
        shell.channel.emit("locate", {"app": chosen["app"]})
        show()

    shell.on("choose", choose)
    show()
    return shell.page(template="connect/page")


def _examples(target: setup.Target) -> dict[str, str]:
    url = f"{target.push_url}{'&' if '?' in target.push_url else '?'}sensor=board"
    files = {f"{title} ({name})": (_EXAMPLES / name).read_text("utf-8") for name, title in _TITLES.items()}
    return files | {
        "Over HTTP": f"""curl "{url}" -d '{{"t": 0, "fs": 100, "acc": [[0, 0, 1], [0, 0, 1]]}}'"""
    }


def _qr(text: str) -> str:
    """Black on white in either theme, since not every scanner reads the reverse."""
    return segno.make_qr(text, error="l").svg_data_uri(light="#fff", omitsize=True)
