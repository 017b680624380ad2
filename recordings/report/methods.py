"""The methods paragraph. It is put together from what the recording says was used, and nothing else."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from recordings.report.formatting import listed
from recordings.report.sentences import TOPICS, Sentence
from recordings.report.track_summary import MethodsPeriod, TrackSummary
from recordings.report.wearer import PersonTracks
from stream_core.live_view.clock import clock

_BODY = {"mass_kg": ("mass", "kg"), "height_cm": ("height", "cm"), "age_y": ("age", "years")}


def paragraph(wearer: PersonTracks, statistics: Sequence[str]) -> str:
    digests = [digest for digest in wearer.digests if digest.periods]
    if not digests:
        return "No epoch was completed, so no method was applied."
    sentences = [*_setting(wearer, digests)]
    for keys, sentence in TOPICS:
        sentences += _topic(wearer, digests, keys, sentence)
    if any(digest.counted_stages for digest in digests):
        sentences.append(_stages(digests))
    return " ".join(dict.fromkeys((*sentences, *statistics)))


def body(wearer: PersonTracks) -> list[tuple[str, str, bool]]:
    """The name and value of each item of body data, and whether it was assumed."""
    found = [
        (name, f"{value:g} {unit}", assumed)
        for key, (name, unit) in _BODY.items()
        for value, assumed in wearer.body(key)
    ]
    return found + [("sex", "female" if sex == "f" else "male", guess) for sex, guess in wearer.body("sex")]


def _setting(wearer: PersonTracks, digests: list[TrackSummary]) -> Iterator[str]:
    for simulated, verb in ((True, "simulated, not measured,"), (False, "recorded")):
        worn = [
            f"the {d.where} ({d.summary['fs_hz']:.4g} Hz)" for d in digests if d.info.simulated == simulated
        ]
        if worn:
            yield f"Triaxial acceleration was {verb} at {listed(worn)}."
    versions = listed(digest.summary["methods"]["kinelive"] for digest in digests)
    yield f"It was analysed with Kinelive {versions} in epochs of {digests[0].epoch_s} s."
    for assumed, verb in ((False, "entered"), (True, "assumed")):
        if values := [f"{name} ({value})" for name, value, guess in body(wearer) if guess == assumed]:
            yield f"The wearer's {listed(values)} {'were' if len(values) > 1 else 'was'} {verb}."
    if len(wearer.counted) < len(wearer.digests):
        sites = listed(f"the {digest.where}" for digest in wearer.counted)
        yield f"Minutes, steps and energy were totalled from one sensor at a time, at {sites}."
    if any(digest.summary["stream"]["gaps"] for digest in digests):
        yield "Time without samples was left out of every total."


def _topic(
    wearer: PersonTracks, digests: list[TrackSummary], keys: tuple[str, ...], sentence: Sentence
) -> Iterator[str]:
    """One sentence if a method held everywhere, or else one for each sensor and time that it differed."""
    scopes: defaultdict[str, list[str]] = defaultdict(list)
    everywhere = True
    for digest in digests:
        said = _said(digest, keys, sentence)
        everywhere &= len(said) == 1 and bool(said[0][1])
        place = f"at the {wearer.place(digest)}" if len(digests) > 1 else ""
        ends_s = [*(from_s for from_s, _ in said[1:]), digest.info.duration_s]
        for (from_s, text), end_s in zip(said, ends_s, strict=True):
            when = f"from {clock(digest.offset_s + from_s)} to {clock(digest.offset_s + end_s)}"
            if text:
                scopes[text].append(f"{place} {when if len(said) > 1 else ''}".strip())
    for text, where in scopes.items():
        whole = text if everywhere and len(scopes) == 1 else f"{listed(where)}, {text}"
        yield f"{whole[0].upper()}{whole[1:]}."


def _said(digest: TrackSummary, keys: tuple[str, ...], sentence: Sentence) -> list[tuple[float, str | None]]:
    """What is to be said from each time on. Periods with the same method pool what it gave."""
    pooled: list[tuple[Any, MethodsPeriod]] = []
    for period in digest.periods:
        method = [period.methods.get(key) for key in keys]
        if not pooled or pooled[-1][0] != method:
            pooled.append((method, MethodsPeriod(period.from_s, period.methods, set(), set())))
        pooled[-1][1].known.update(period.known)
        pooled[-1][1].flags.update(period.flags)
    said: list[tuple[float, str | None]] = []
    for _, period in pooled:
        if (text := sentence(period)) != (said[-1][1] if said else ""):
            said.append((period.from_s, text))
    return said


def _stages(digests: list[TrackSummary]) -> str:
    """The trims are given as they came out, in whole epochs."""
    stages = [stage for digest in digests for stage in digest.counted_stages]

    def seconds(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(f"{value:.0f}" for value in (min(values), max(values))))

    protocol = f" of the protocol “{name}”" if (name := digests[0].about.protocol) else ""
    first = seconds([max(stage["from_s"] - stage["t_s"], 0) for stage in stages])
    last = seconds([max(stage["end_s"] - stage["to_s"], 0) for stage in stages])
    return f"Each stage{protocol} was averaged over whole epochs, less its first {first} s and last {last} s."
