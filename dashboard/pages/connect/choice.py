"""Which sensor the Connect page checks. A wrong guess would give one person's body to another's phone."""

from dashboard.pages.common.people import catching_up
from dashboard.pages.connect.devices import fresh_channels
from stream_core.live_view.people import is_device
from stream_core.results import Status


class SensorChoice:
    """Follows a sensor only if it alone can be the one being set up, and never overrules the viewer."""

    def __init__(self, picked: str | None) -> None:
        self.name, self._picked = picked, picked is not None
        self.active: list[str] = []  # all that have sent since the page opened, in a fixed order
        self.new: list[str] = []  # those of them that have begun since
        self._known: set[str] | None = None

    def pick(self, name: str) -> None:
        self.name, self._picked = name, True

    def update(self, sensors: list[Status], *, ready: bool) -> None:
        """Until the server is `ready`, a sensor that turns up may be an old one."""
        by_name = {row["sensor"]: row for row in sensors}
        for name, row in sorted(by_name.items()):
            unknown = self._known is not None and name not in self._known
            if name not in self.active and (
                row["live"] or fresh_channels(row) or catching_up(row) or unknown
            ):
                self.active.append(name)
                self.new += [name] * (self._known is not None)
        self._known = set(by_name) if ready else None
        if self._picked and self.name in by_name:
            return
        real = [name for name, row in by_name.items() if not row["settings"].get("simulated")]
        # A strap that has its person needs nothing more, so it must not take the place of a phone.
        done = [name for name in real if is_device(by_name[name]) and "person" in by_name[name]["settings"]]
        real = [name for name in real if name not in done]
        new, sending = ([name for name in some if name in real] for some in (self.new, self.active))
        if self.name not in (new or real):
            unnamed = [name for name in sending if "person" not in by_name[name]["settings"]]
            unusable = [name for name in real if not (by_name[name]["samples"] or is_device(by_name[name]))]
            likeliest = (
                new or unnamed or sending or unusable or [name for name in self.active if name in done]
            )
            self.name, self._picked = likeliest[0] if len(likeliest) == 1 else None, False
