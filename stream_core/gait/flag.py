"""The flags that explain what a step lacks, each as one bit of a number."""

from functools import cache

_NAMES = (
    *("cadence_only", "steps_bridged", "not_on_trunk", "steps_clipped", "contact_rate_low"),
    *("contact_unclear", "no_flight", "one_sided", "speed_unknown"),
    *("contact_offset_pending", "contact_offset_refused", "contact_unlike_speed"),
)
CADENCE_ONLY, STEPS_BRIDGED, NOT_ON_TRUNK, STEPS_CLIPPED, CONTACT_RATE_LOW = (1 << bit for bit in range(5))
CONTACT_UNCLEAR, NO_FLIGHT, ONE_SIDED, SPEED_UNKNOWN = (1 << bit for bit in range(5, 9))
CONTACT_OFFSET_PENDING, CONTACT_OFFSET_REFUSED, CONTACT_UNLIKE_SPEED = (1 << bit for bit in range(9, 12))


@cache
def names(flags: float) -> tuple[str, ...]:
    """Those in a sum of flags.

    >>> names(ONE_SIDED + CONTACT_UNLIKE_SPEED)
    ('one_sided', 'contact_unlike_speed')
    """
    return tuple(name for bit, name in enumerate(_NAMES) if int(flags) >> bit & 1)
