"""The Heart Rate Service of the Bluetooth SIG, which nearly every strap has."""

from ingest.bluetooth.profiles.base import FrameReader, Profile, Values, assigned
from ingest.channels import HEART

_WIDE_RATE, _CONTACT, _KNOWS_CONTACT, _HAS_ENERGY, _HAS_RR = 1, 2, 4, 8, 16
_RR_TICKS_HZ = 1024


class HeartRateProfile(Profile):
    """Heart rate and RR intervals. What a strap sends while it reports no contact is left out."""

    KEY, LABEL, CHANNEL = "heart_rate", "heart rate", HEART
    SERVICE, DATA = assigned(0x180D), assigned(0x2A37)

    def decode(self, frame: bytes) -> Values | None:
        reader = FrameReader(frame)
        flags = reader.number(1, "flags")
        values: Values = {"hr_bpm": reader.number(2 if flags & _WIDE_RATE else 1, "heart rate")}
        if flags & _HAS_ENERGY:
            reader.take(2, "energy")
        rr_ms = []
        while flags & _HAS_RR and reader.left:
            rr_ms.append(reader.number(2, "RR interval") * 1000 / _RR_TICKS_HZ)
        if flags & _KNOWS_CONTACT and not flags & _CONTACT:
            self.advice = "No skin contact: wet the electrodes, and tighten the strap."
            return None
        self.advice = ""
        return values | {"rr_ms": rr_ms} if rr_ms else values
