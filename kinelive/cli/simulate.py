"""`kinelive simulate`: publishes a simulated wearer over MQTT."""

from argparse import ArgumentParser, Namespace

from ingest.errors import InputError
from kinelive.cli import flags
from kinelive.loading import gc_paused

_SCRIPT = "stand 10, walk 30 at 5, run 120 at 12, walk 20 at 4"


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.add_publishing(parser, "sim-SITE")
    what = parser.add_mutually_exclusive_group().add_argument
    what("--script", default=_SCRIPT, help="seconds, and km/h (default: '%(default)s')")
    what("--protocol", metavar="NAME|FILE", help="act out a protocol, and send its stages")
    add("--open-stage", type=float, default=120.0, metavar="S", help="of open-ended stages (default: 120)")
    add("--follow", action="store_true", help="act out the stages that the page sends; implies --repeat")
    add("--repeat", action="store_true", help="start the script again for ever")
    add("--site", dest="sites", default="lumbar", metavar="SITES", help="one or several, as in hip,foot")
    add("--channels", default="", metavar="NAMES", help="also send any of heart,treadmill,gas")
    add("--fs", type=float, default=100.0, metavar="HZ", help="sample rate (default: 100)")
    add("--tilt", type=float, nargs=3, default=(0, 0, 0), metavar="DEG", help="about x, y and z")
    add("--noise", type=float, default=0.01, metavar="G", help="SD on each axis (default: %(default)s)")
    add("--asymmetry", type=float, default=0.0, metavar="SHARE", help="between alternate steps, as in 0.04")
    add("--fatigue", type=float, default=0.0, metavar="SHARE", help="rise in contact time per 10 min")
    add("--seed", type=int, default=0, help="the same seed gives the same samples")
    form = parser.add_mutually_exclusive_group().add_argument
    form("--binary", action="store_true", help="send binary packets, not JSON")
    form("--format", default="json", metavar="NAME", help="send as an app does, such as sensor-logger-ios")
    add(
        "--fault",
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help="of the clock or the network, as in reorder,loss=0.05",
    )
    flags.add_wearer(parser)


def run(args: Namespace) -> None:
    with gc_paused():
        from ingest.protocol import load
        from kinelive.cli import files
        from kinelive.loop import run_loop
        from kinelive.server import brokers
        from simulators.devices import Device, publish_all
        from simulators.faults import Wire
        from simulators.protocol import script_for
        from simulators.wearer import Accelerometer, Wearer

    broker, settings = brokers.destination(args), files.wearer_settings(args)
    body = {key: settings[key] for key in ("mass_kg", "height_cm") if key in settings}
    form = {"asymmetry": args.asymmetry, "fatigue": args.fatigue}
    repeat = args.repeat or args.follow
    if args.protocol is not None and repeat:
        raise InputError("--protocol runs once by itself: leave out --repeat and --follow")
    wire = None
    if args.fault or args.format != "json":
        wire = Wire.parse("binary" if args.binary else args.format, args.fault, args.seed)
    protocol = None if args.protocol is None else load(args.protocol)
    script = args.script if protocol is None else script_for(protocol, args.open_stage)
    wearer = Wearer(script, seed=args.seed, repeat=repeat, **body, **form)
    sites, prefix = list(dict.fromkeys(args.sites.replace(" ", "").split(","))), args.sensor or "sim"
    if len(sites) > 1:
        settings.setdefault("person", prefix)
    devices, channels = [], tuple(filter(None, args.channels.replace(" ", "").split(",")))
    for site in sites:
        name = args.sensor if args.sensor and len(sites) == 1 else f"{prefix}-{site}"
        sensor = Accelerometer(site, args.fs, tuple(args.tilt), args.noise)
        devices.append(
            Device(name, wearer, sensor, settings, args.binary, protocol, args.follow, wire, channels)
        )
    if protocol is not None:
        print(f"{protocol.name}: {len(protocol.stages)} stages in {wearer.duration_s / 60:.1f} min")
        if any(stage.duration_s is None for stage in protocol.stages):
            print(f"Open-ended stages last {args.open_stage:g} s: change that with --open-stage")
    print(f"Simulating {', '.join(device.name for device in devices)} on {broker}", flush=True)
    print(f"Sent {run_loop(publish_all(devices, broker, args.pace))} samples")
