"""Flags that several commands take."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

from kinelive.cli.flags.reading import reading

BROKER_VARIABLE, LOCAL_BROKER = "KINELIVE_BROKER", "mqtt://127.0.0.1:1883"


def publishing(sub: argparse.ArgumentParser, name: str) -> None:
    sub.add_argument("--broker", metavar="URL", help=f"(default: ${BROKER_VARIABLE}, or {LOCAL_BROKER})")
    sub.add_argument(
        "--data-dir", type=Path, metavar="DIR", help="of a server on this machine, for its port and password"
    )
    sub.add_argument("--sensor", metavar="ID", help=f"its totals start again from zero (default: {name})")
    sub.add_argument("--pace", type=_pace, default=1.0, help="1 for real time (default), 10, …, or max")


def file_and_wearer(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("file", type=Path, metavar="FILE", help="a sensor's file, a table, or a recording")
    reading(sub)
    wearer = sub.add_argument_group("wearer")
    wearer.add_argument(
        "--site", help="lumbar, hip, chest, wrist, wrist_dominant, thigh, pocket, ankle, tibia, foot"
    )
    body(wearer)
    wearer.add_argument("--speed", dest="speed_kmh", type=float, metavar="KMH", help="of the treadmill")
    wearer.add_argument("--grade", dest="grade_pct", type=float, metavar="PERCENT", help="of the treadmill")
    add = sub.add_argument_group("methods").add_argument
    add("--range", dest="range_g", type=float, metavar="G", help="where it clips (default: detected)")
    add("--cut-points", metavar="NAME", help="(default: by site and age)")
    add("--equation", metavar="NAME", help="for energy (default: the one that goes with the cut-points)")
    add("--counts-filter", metavar="NAME", help="normal (default) or low_frequency")
    add(
        "--no-autocalibrate",
        dest="autocalibrate",
        action="store_const",
        const=False,
        help="never correct by itself",
    )
    add("--settings", type=Path, metavar="FILE", help="wearer settings as JSON; flags replace its keys")


def body(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--person", metavar="NAME", help="sensors with the same person are one wearer")
    group.add_argument("--mass", dest="mass_kg", type=float, metavar="KG")
    group.add_argument("--height", dest="height_cm", type=float, metavar="CM")
    group.add_argument("--age", dest="age_y", type=float, metavar="YEARS")
    group.add_argument("--sex", metavar="f|m")


def one_to(most: int, what: str) -> Callable[[str], int]:
    """The type of a flag that takes a whole number from 1 to `most`."""

    def parse(text: str) -> int:
        if not text.isdecimal() or not 1 <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"{text!r} is not {what}: use 1 to {most}")
        return int(text)

    return parse


def _pace(text: str) -> float:
    try:
        pace = math.inf if text == "max" else float(text)
    except ValueError:
        pace = 0.0
    if not pace >= 0.01:
        raise argparse.ArgumentTypeError(f"{text!r} is not a pace: use a number such as 1 or 10, or max")
    return pace
