"""`simulate`."""

import argparse

from kinelive.cli.flags.shared import body, publishing

_SCRIPT = "stand 10, walk 30 at 5, run 120 at 12, walk 20 at 4"


def add_flags(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    publishing(sub, "sim-SITE")
    what = sub.add_mutually_exclusive_group().add_argument
    what("--script", default=_SCRIPT, help="seconds, and km/h (default: '%(default)s')")
    what("--protocol", metavar="NAME|FILE", help="act out a protocol, and send its stages")
    add(
        "--open-stage",
        type=float,
        default=120.0,
        metavar="S",
        help="length of a stage without one (default: 120)",
    )
    add("--follow", action="store_true", help="act out the stages that the page sends; implies --repeat")
    add("--repeat", action="store_true", help="start the script again for ever")
    add(
        "--site",
        dest="sites",
        default="lumbar",
        metavar="SITES",
        help="one or several, as in lumbar,tibia,foot",
    )
    add("--fs", type=float, default=100.0, metavar="HZ", help="sample rate (default: 100)")
    add("--tilt", type=float, nargs=3, default=(0, 0, 0), metavar="DEG", help="about x, y and z")
    add("--noise", type=float, default=0.01, metavar="G", help="SD on each axis (default: %(default)s)")
    add("--asymmetry", type=float, default=0.0, metavar="SHARE", help="between alternate steps, as in 0.04")
    add(
        "--fatigue",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="rise in contact time per 10 min of running",
    )
    add("--seed", type=int, default=0, help="the same seed gives the same samples")
    form = sub.add_mutually_exclusive_group().add_argument
    form("--binary", action="store_true", help="send binary packets, not JSON")
    form("--format", default="json", metavar="NAME", help="send as an app does, such as sensor-logger-ios")
    add(
        "--fault",
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help="of the clock or the network, as in reorder,loss=0.05",
    )
    body(sub.add_argument_group("wearer"))
