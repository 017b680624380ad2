"""`kinelive simulate`."""

from argparse import Namespace

from ingest.errors import InputError
from ingest.protocol import load
from kinelive.cli import brokers
from kinelive.cli.inputs import wearer_changes
from kinelive.loop import run_loop
from simulators.acting import script_for
from simulators.cast import Device, play
from simulators.faults import Wire
from simulators.sensor import Accelerometer
from simulators.wearer import Wearer


def run(args: Namespace) -> None:
    broker, settings = brokers.destination(args), wearer_changes(args)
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
    parts = [
        Device(
            args.sensor if args.sensor and len(sites) == 1 else f"{prefix}-{site}",
            wearer,
            Accelerometer(site, args.fs, tuple(args.tilt), args.noise),
            settings,
            args.binary,
            protocol,
            args.follow,
            wire,
        )
        for site in sites
    ]
    if protocol is not None:
        print(f"{protocol.name}: {len(protocol.stages)} stages in {wearer.duration_s / 60:.1f} min")
        if any(stage.duration_s is None for stage in protocol.stages):
            print(f"Open-ended stages last {args.open_stage:g} s: change that with --open-stage")
    print(f"Simulating {', '.join(part.name for part in parts)} on {broker}", flush=True)
    print(f"Sent {run_loop(play(parts, broker, args.pace))} samples")
