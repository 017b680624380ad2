"""Flags that several commands take. This module imports nothing heavy."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ingest.errors import InputError
from ingest.files import OVERRIDES
from ingest.files.readings import Addition, addition


def add_publishing(parser: ArgumentParser, default_sensor: str) -> None:
    add, pace = parser.add_argument, number_or("max", 0.01, "a pace: use a number such as 1 or 10")
    add("--broker", metavar="URL", help="(default: $KINELIVE_BROKER, or mqtt://127.0.0.1:1883)")
    add("--data-dir", type=Path, metavar="DIR", help="of a server on this machine, for its port and password")
    add("--sensor", metavar="ID", help=f"its totals start again from zero (default: {default_sensor})")
    add("--pace", type=pace, default=1.0, help="1 for real time (default), 10, …, or max")


def add_file_and_wearer(parser: ArgumentParser, *, several: bool = False) -> None:
    parser.add_argument("--track", metavar="NAME", help="one sensor of a recording (default: all)")
    what = "a sensor's file, a table, or a recording"
    parser.add_argument("file", type=Path, nargs="+" if several else None, metavar="FILE", help=what)
    parser.add_argument(
        "--with",
        dest="additions",
        type=_addition,
        action="append",
        default=[],
        metavar="FILE[@S]",
        help="a heart-rate, treadmill, FIT, TCX or metabolic-cart file, whose zero is S seconds after the "
        "first sample (default: by the two clocks). Repeatable",
    )
    add_overrides(parser)
    add = add_wearer(parser)
    add(
        "--site",
        help="lumbar, hip, chest, wrist, wrist_dominant, thigh, pocket, ankle, tibia, foot, hand, backpack",
    )
    add("--speed", dest="speed_kmh", type=float, metavar="KMH", help="of the treadmill")
    add("--grade", dest="grade_pct", type=float, metavar="PERCENT", help="of the treadmill")
    add("--posture", metavar="NAME", help="at the first sample: lying, sitting or standing")
    add("--contact", dest="contact_ms", type=float, metavar="MS", help="as another instrument measured it")
    add("--contact-at", dest="contact_at_kmh", type=float, metavar="KMH", help="the speed of that")
    add = parser.add_argument_group("methods").add_argument
    add("--range", dest="range_g", type=float, metavar="G", help="where it clips (default: detected)")
    add("--cut-points", metavar="NAME", help="(default: by site and age)")
    add("--equation", metavar="NAME", help="for energy (default: the one that goes with the cut-points)")
    add("--counts-filter", metavar="NAME", help="normal (default) or low_frequency")
    never = "never correct the calibration by itself"
    add("--no-autocalibrate", dest="autocalibrate", action="store_false", default=None, help=never)
    add("--settings", type=Path, metavar="FILE", help="wearer settings as JSON; flags replace its keys")


def add_timezone(parser: ArgumentParser) -> None:
    parser.add_argument("--timezone", metavar="NAME", help="where it was worn, such as Europe/Oslo")


def add_stages(parser: ArgumentParser) -> None:
    add_timezone(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--stages", type=Path, metavar="FILE", help="a table of name, from_s and to_s, or times of day")
    add("--protocol", metavar="NAME|FILE[@S]", help="its stages, from S seconds after the first sample")


def add_overrides(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("file", "Each of these is detected unless you give it.").add_argument
    for override in OVERRIDES:
        metavar = "|".join(override.choices) or override.flag.rpartition("-")[2].upper()
        add(override.flag, dest=override.name, type=override.kind, metavar=metavar, help=override.help)


def add_wearer(parser: ArgumentParser) -> Callable[..., object]:
    """Add the flags of the body, and give the function that adds more to their group."""
    add = parser.add_argument_group("wearer").add_argument
    add("--person", metavar="NAME", help="sensors with the same person are one wearer")
    add("--mass", dest="mass_kg", type=float, metavar="KG")
    add("--height", dest="height_cm", type=float, metavar="CM")
    add("--age", dest="age_y", type=float, metavar="YEARS")
    add("--sex", metavar="f|m")
    add("--hr-rest", dest="hr_rest_bpm", type=float, metavar="BPM", help="resting heart rate")
    add("--hr-max", dest="hr_max_bpm", type=float, metavar="BPM", help="maximum heart rate")
    return add


def _addition(text: str) -> Addition:
    try:
        return addition(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def one_to(most: int, what: str) -> Callable[[str], int]:
    """The type of a flag that takes a whole number from 1 to `most`."""

    def parse(text: str) -> int:
        if not text.isdecimal() or not 1 <= int(text) <= most:
            raise ArgumentTypeError(f"{text!r} is not {what}: use 1 to {most}")
        return int(text)

    return parse


def number_or(infinity: str, least: float, what: str) -> Callable[[str], float]:
    """The type of a flag that takes a number from `least` up, or a word for infinity."""

    def parse(text: str) -> float:
        with suppress(ValueError):
            if (number := math.inf if text == infinity else float(text)) >= least:
                return number
        raise ArgumentTypeError(f"{text!r} is not {what}, or {infinity}")

    return parse
