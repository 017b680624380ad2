"""The tables and the Bland–Altman plot of docs/methods/running.md, and the cadence tables of steps.md."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from validation import running_contact as contact
from validation import running_sites as sites
from validation.data import ROOT, data_dir
from validation.markdown import table
from validation.running_feet import feet_table
from validation.running_fit import fit_without_each_runner
from validation.running_force import Result, compare, errors, found_share, rms
from validation.running_trials import real_sacrum, virtual_sacrum

PLOT = ROOT / "docs" / "images" / "contact_bland_altman.png"
MEASURES = (  # field, label, factor, decimals; a factor of 100 marks a relative error
    ("step_s", "Step time, ms", 1000, 1),
    ("contact_s", "Contact time, ms", 1000, 1),
    ("flight_s", "Flight time, ms", 1000, 1),
    ("contact_eff_s", "Effective contact time, ms", 1000, 1),
    ("peak_force_bw", "Peak force, body weights", 1, 2),
    ("oscillation_cm", "Oscillation against the centre of mass, cm", 1, 1),
    ("kvert_kn_m", "Vertical stiffness against the formula on true times, %", 100, 1),
    ("kvert_force", "Vertical stiffness against peak force over drop, %", 100, 1),
    ("kleg_kn_m", "Leg stiffness against the formula on true times, %", 100, 1),
)


def tables() -> dict[str, str]:
    data = data_dir()
    virtual, real = virtual_sacrum(data), real_sacrum(data)
    models = fit_without_each_runner(virtual)
    level = [trial for trial in real if trial.slope_deg == 0]
    markers = {f"{hz} Hz": compare(virtual, hz, models) for hz in (150, 100, 50)}
    sensor = {f"Level, {hz} Hz": compare(level, hz) for hz in (500, 100, 50)}
    sensor["Uphill, 500 Hz"] = compare([trial for trial in real if trial.slope_deg > 0])
    sensor["Downhill, 500 Hz"] = compare([trial for trial in real if trial.slope_deg < 0])
    _plot(markers["150 Hz"], sensor["Level, 500 Hz"])
    return {
        "running_inputs": contact.inputs_table(virtual, models, real),
        "running_law": contact.law_table(data),
        "running_wrong_speed": contact.wrong_speed_table(virtual, models),
        "running_offset": contact.offset_table(virtual, models),
        "running_feet": feet_table(data, virtual),
        "running_markers": _force_table(markers, asymmetry=True),
        "running_sensor": _force_table(sensor, asymmetry=False),  # 5 s hold too few steps
        "running_sites": _sites_table(data, tuning=False),
        "running_sites_tuning": _sites_table(data, tuning=True),
        "running_waist": _waist_table(data),
        "running_false_steps": _false_steps_table(data),
    }


def _force_table(columns: dict[str, list[Result]], asymmetry: bool) -> str:
    rows = [
        ["Trials", *(str(len(results)) for results in columns.values())],
        ["Steps found after 2 s, %", *(f"{100 * found_share(results):.1f}" for results in columns.values())],
        ["False steps", *(str(sum(r.extra for r in results)) for results in columns.values())],
    ]
    for name, label, factor, decimals in (
        *MEASURES,
        *[("asymmetry_pct", "Asymmetry, points", 1, 1)] * asymmetry,
    ):
        misses = [factor * errors(results, name, relative=factor == 100) for results in columns.values()]
        rows.append([label, *(f"{miss.mean():+z.{decimals}f} / {rms(miss):.{decimals}f}" for miss in misses)])
    return table(["Bias / RMSE", *columns], rows)


def _sites_table(data: Path, tuning: bool) -> str:
    groups = [(_name(group), sites.people(data, group, tuning)) for group in sites.GROUPS if group.band_hz]
    if tuning:
        label, checked = (
            "outdoor run, hip, with stops",
            sites.examine(sites.outdoor_run(data), 100, "hip", sites.RUN_HZ),
        )
    else:
        label, checked = "raw sacrum, 6 s", sites.examine(sites.raw_sacrum(data), 512, "lumbar", sites.RUN_HZ)
    rows = []
    for name, recordings in (*groups, (label, [checked])):
        _, _, error, counted, contact_s = np.array([one.record for one in recordings]).T
        within = f"{(abs(error) <= 0.02).sum()} / {(abs(error) <= 0.05).sum()} of {len(recordings)}"
        misses = abs(np.concatenate([one.epoch_errors for one in recordings]))
        wrong = f"{100 * np.mean(misses > sites.WRONG):.1f} / {100 * np.mean(misses > sites.GROSS):.1f}"
        contact = _spread(1000 * contact_s[contact_s > 0]) if (contact_s > 0).mean() > 0.5 else ""
        rows.append([name, within, f"{wrong} of {len(misses)}", _spread(100 * counted), contact])
    heads = "Cadence within 2 / 5 %", "Epochs off by over 10 / 40 %, %", "Steps counted, %", "Contact, ms"
    return table(["Recordings", *heads], rows)


def _waist_table(data: Path) -> str:
    columns = []
    for tuning in (True, False):
        jogs, slow, brisk = (sites.people(data, group, tuning) for group in sites.WAIST_GAITS)
        missed = [f"{jog.name} {100 * jog.mean_error:+.1f} %" for jog in jogs if abs(jog.mean_error) > 0.02]
        by_epoch = np.array([jog.epoch_errors.mean() for jog in jogs])
        columns.append(
            [
                f"{len(jogs) - len(missed)} of {len(jogs)}",
                "; ".join(missed) or "–",
                f"{(abs(by_epoch) <= 0.02).sum()} of {len(jogs)}, worst {100 * abs(by_epoch).max():.1f} %",
                *(
                    f"{sum(one.flights for one in group)} of {sum(one.record.steps for one in group)}"
                    for group in (jogs, slow + brisk)
                ),
            ]
        )
    labels = (
        "Jogs whose mean step cadence is within 2 % of the recording's peak",
        "The others",
        "Jogs within 2 % on average, each epoch against its own peak",
        "Jogging steps with a flight time",
        "Walking steps with a flight time",
    )
    return table(["SisFall", "Tuning", "Held out"], zip(labels, *columns, strict=True))


def _false_steps_table(data: Path) -> str:
    rows = []
    for group in sites.GROUPS:
        if group.band_hz is None:
            halves = (
                [one.record[:2] for one in sites.people(data, group, tuning)] for tuning in (True, False)
            )
            totals = (np.sum(half, axis=0) for half in halves)
            rows.append([_name(group), *(f"{steps:.0f} in {minutes:.0f} min" for minutes, steps in totals)])
    return table(["Recordings", "Steps, tuning", "Steps, held out"], rows)


def _name(group: sites.Group) -> str:
    return f"{group.dataset}, {group.site}, {group.label}"


def _spread(values: np.ndarray) -> str:
    return f"{np.median(values):.0f}" + (
        f" ({values.min():.0f}–{values.max():.0f})" if len(values) > 1 else ""
    )


def _plot(markers: list[Result], sensor: list[Result]) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    titles = "Marker-derived sacrum, each runner left out of the fit", "Real sensor, one runner, level"
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, results, title in zip(panels, (markers, sensor), titles, strict=True):
        miss = 1000 * errors(results, "contact_s")
        mean = 1000 * np.array([result.truth["contact_s"] for result in results]) + miss / 2
        bias, limit = miss.mean(), 1.96 * miss.std(ddof=1)
        axes.scatter(mean, miss, s=18)
        axes.axhline(0, color="0.85", zorder=0)
        axes.axhline(bias, color="black", label=f"bias {bias:+z.0f} ms")
        axes.axhline(bias - limit, color="black", linestyle=":", label=f"95 % limits ±{limit:.0f} ms")
        axes.axhline(bias + limit, color="black", linestyle=":")
        axes.set_title(title, fontsize=10)
        axes.set(xlabel="Contact time, mean of both methods (ms)", ylim=(-55, 55))
        axes.legend(loc="lower left", frameon=False, ncols=2, fontsize=9)
    panels[0].set_ylabel("Kinelive − force treadmill (ms)")
    PLOT.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOT, dpi=110, metadata={"Software": None})
