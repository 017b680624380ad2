"""What can be done to a recording under way from any page: rename it, add notes, and stop it."""

from dashboard.app.server_client import ServerClient
from dashboard.library.dialog import Dialog
from dashboard.shell import Shell
from ingest.errors import InputError
from recordings.recorder import requests
from stream_core.processor import Row
from stream_core.worker import queries


async def open_recordings(link: ServerClient) -> list[Row]:
    state = await queries.retry_until(link.recorder, requests.State())
    return [row for row in state["open"] if not row["saving"]]


async def open_recording(link: ServerClient, recording_id: str) -> Row:
    for row in await open_recordings(link):
        if row["id"] == recording_id:
            return row
    raise InputError("that recording has been stopped")


def is_running(recording: Row) -> bool:
    """Whether it has a protocol that is not over."""
    return (protocol := recording["protocol"]) is not None and protocol["index"] < len(protocol["stages"])


def offer_actions(link: ServerClient, shell: Shell, dialog: Dialog) -> None:
    async def describe(pressed: Row) -> None:
        row = await open_recording(link, pressed["id"])

        async def save(values: Row) -> str:
            await link.recorder(requests.Rename(row["id"], values["name"], values["notes"]))
            return "Saved."

        dialog.ask("describe", save, name=row["name"], notes=row["notes"])

    async def stop(pressed: Row) -> None:
        row = await open_recording(link, pressed["id"])

        async def confirmed(_: Row) -> None:
            await link.recorder(requests.Stop(row["id"]))

        text = "It is saved, and cannot be continued. The sensors stay live."
        if is_running(row):
            text = f"Its protocol has not finished, and ends here too. {text}"
        elif not row["sensors"]:
            text = "No sensor has been heard since it began, so it will hold nothing."
        dialog.confirm(f"Stop recording “{row['name']}”?", text, "Stop and save", confirmed)

    shell.on("describe-open", describe)
    shell.on("stop", stop)
