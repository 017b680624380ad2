"""phyphox, running the experiment that `setup.phyphox_experiment` writes."""

from ingest.adapters.base import Adapter, Document, NoSamples, alongside, timed
from ingest.block import GRAVITY_MS2
from ingest.packets import Packet


def _read(message: Document) -> list[Packet]:
    (times, acc), gyr = (
        timed(sensor, *(message.get(f"{sensor}_{part}", []) for part in "txyz")) for sensor in ("acc", "gyr")
    )
    if not len(times):
        raise NoSamples("phyphox is connected but not measuring: press play.")
    return [Packet.stamped(times, acc, alongside(times, gyr), clock_hz=1.0, per_g=GRAVITY_MS2)]


ADAPTER = Adapter(
    name="phyphox",
    topic="phyphox/#",
    # An iPhone leaves out the id while its system gives none.
    recognises=lambda message: "acc_t" in message and ("phyphox" in message or "phyphox_version" in message),
    read=_read,
    device_key="phyphox",
)
