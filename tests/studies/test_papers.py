"""The commands of `docs/papers.md`, on a simulated cohort whose truth is known."""

import json
import re
import shlex
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from sklearn import metrics
from statsmodels.formula.api import mixedlm

import kinelive
from ingest.block import GRAVITY_MS2
from ingest.errors import InputError
from simulators.wearer import Accelerometer, Wearer
from studies.compare import day_profiles
from tests.studies.lab import run

PAGE = (Path(__file__).parents[2] / "docs" / "papers.md").read_text(encoding="utf-8")
FOLDERS = {
    "`compare`": "cohort_files",
    "`fit`": "oliveira",
    "`train` (svelte)": "svelte",
    "`train` (musa)": "musa",
}
QUICKER = {"svelte": "--draws 2", "musa": "--draws 2 --features axes --metrics enmo,mims --models knn"}
FS_HZ, STAGE_S, LATE_S = 30, 15, 7
MIDNIGHT = 1_767_225_600  # 1 January 2026, UTC
STAGES = [  # name, script, MET, km/h
    ("Rest", "sit {}", 1, ""), ("Chores", "potter {}", 2.5, ""), ("Walk 4", "walk {} at 4", 3, 4),
    ("Run 1", "run {} at 10", 9, 10), ("Run 2", "run {} at 10", 9, 10), ("Run 3", "run {} at 10", 9, 10),
    ("Walk 6", "walk {} at 6", 4.5, 6), ("Stand", "stand {}", 1.3, ""),
]  # fmt: skip
PEOPLE = {
    "Ann": (23, 55),
    "Bo": (51, 90),
    "=Cy<i>": (37, 62),
    "Di": (29, 71),
    "Ed": (64, 77),
    "Flo": (45, 84),
}


def kcal_above_rest(mad_mg, age_y, female, bmi):
    return -1 + 0.015 * mad_mg + 0.005 * age_y - 0.4 * female + 0.06 * bmi


def worn(seed, site):
    script = ", ".join(each[1].format(STAGE_S) for each in STAGES)
    return Wearer(script, seed=seed, height_cm=160 + 5 * seed).record(
        Accelerometer(site, FS_HZ, (seed, 0, 0))
    )


def write(path, header, rows):
    Path(path).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")


def make_cohort():
    """Ann's wrist logger started late. Three people wore a second device, which reads 10 % more movement."""
    sheet, labels, second = [], [], []
    ends = [(at * STAGE_S, (at + 1) * STAGE_S) for at in range(len(STAGES))]
    rows = [
        (name, *end, re.sub(r"Run \d", "Run", name), *rest)
        for (name, _, *rest), end in zip(STAGES, ends, strict=True)
    ]
    write("stages.csv", "name,from_s,to_s,group,met,speed_kmh,trim_start_s", [(*row, 5) for row in rows])
    for seed, (person, (age_y, mass_kg)) in enumerate(PEOPLE.items()):
        hip, height_cm, female = worn(seed, "hip"), 160 + 5 * seed, seed % 2 == 0
        files = {("hip", "A"): hip, ("wrist", "A"): worn(seed, "wrist")[LATE_S * FS_HZ * (seed == 0) :]}
        if seed < 3:
            size = np.linalg.norm(hip, axis=1, keepdims=True)
            files["hip", "B"] = hip / size * (1 + 1.1 * (size - 1))
        for (site, device), acc in files.items():
            times = MIDNIGHT - 60 + np.arange(len(acc)) / FS_HZ
            name, main = f"{seed}-{site}-{device}.csv", (site, device) == ("hip", "A")
            np.savetxt(name, np.c_[times, acc], "%.5f", ",", header="time,x,y,z", comments="")
            body = age_y, "f" if female else "m", mass_kg, height_cm
            cart = f"{seed}-cart.csv@0" * main
            sheet.append(
                (name, person, "xy"[seed // 3], site, device, *body, cart, "stages.csv", "UTC", "yes")
            )
            for (_, script, *_), end in zip(STAGES, ends, strict=True) if site == "hip" else ():
                (labels if main else second).append(
                    (name, person + "2" * (not main), script.split()[0], *end)
                )
        r = np.linalg.norm(hip, axis=1).reshape(len(STAGES), -1, 5 * FS_HZ)
        mad_mg = 1000 * abs(r - r.mean(axis=2, keepdims=True)).mean(axis=2)[:, 1:].mean(axis=1)
        net = kcal_above_rest(mad_mg, age_y, female, mass_kg / (height_cm / 100) ** 2)
        vo2 = 1000 * (np.r_[0, net[1:]] + mass_kg * (0.015 + 0.001 * seed)) / (3.941 + 1.106 * 0.8)
        breaths = [
            (t + 0.5, vo2[t // STAGE_S], 0.8 * vo2[t // STAGE_S]) for t in range(STAGE_S * len(STAGES))
        ]
        write(f"{seed}-cart.csv", "t,vo2_ml_min,vco2_ml_min", breaths)
    write(
        "sheet.csv", "file,person,group,site,device,age,sex,mass,height,with,stages,timezone,simulated", sheet
    )
    write("labels.csv", "file,person,label,from,to", labels)
    write("second.csv", "file,person,label,from,to", second)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("papers"))
        patch.setattr(day_profiles, "MIN_PROFILE_S", 60)
        make_cohort()
        for line in re.findall(r"^kinelive (.+)", PAGE, re.MULTILINE):
            assert run(*shlex.split(f"{line} {QUICKER.get(line.split()[-1], '')}")) == 0
        yield folder


def table(folder, name, **where):
    found = pd.read_csv(f"{folder}/tables/{name}.csv").replace(", simulated", "", regex=True)
    return found[np.all([found[key] == value for key, value in where.items()], axis=0)] if where else found


def test_every_file_that_the_page_names_is_written(lab):
    rows = [line.split("|")[3:5] for line in PAGE.partition("\n## ")[0].splitlines() if line.startswith("|")][
        2:
    ]
    named = [
        (FOLDERS[command.strip()], name) for command, files in rows for name in re.findall("`(.+?)`", files)
    ]
    assert len(named) > 35
    assert [(folder, name) for folder, name in named if not list((lab / folder).glob(f"*/{name}"))] == []


def test_every_figure_of_a_report_is_an_svg_file_and_text_stays_text(lab):
    for folder in FOLDERS.values():
        page = (lab / ("cohort.html" if folder == "cohort_files" else f"{folder}/report.html")).read_text(
            "utf-8"
        )
        figures = [ElementTree.parse(path).getroot() for path in (lab / folder / "figures").iterdir()]
        assert len(figures) == page.count("<figure>") > 0
        assert {figure.tag for figure in figures} == {"{http://www.w3.org/2000/svg}svg"}
        assert not re.search(r"<i>|\bnan\b|Table\(", page)
    assert "'=Cy<i>" in set(table("oliveira", "stages")["person"])


def test_the_fit_from_breaths_finds_the_equation_and_each_rest(lab):
    equation = json.loads(Path("oliveira/settings.json").read_text())["equation"]
    assert (equation["site"], equation["metric"], equation["gives"]) == (
        "hip",
        "mad_mg",
        "kcal_min_above_rest",
    )
    numbers = [equation[key] for key in ("intercept", "slope", "per_year", "female", "per_bmi")]
    assert numbers == pytest.approx([-1, 0.015, 0.005, -0.4, 0.06], rel=0.01)
    rests = [mass_kg * (0.015 + 0.001 * seed) for seed, (_, mass_kg) in enumerate(PEOPLE.values())]
    assert table("oliveira", "rest", site="hip")["energy_kcal_min"].tolist() == pytest.approx(rests, rel=1e-3)
    assert len(table("oliveira", "stages", site="hip")) == 6 * 7  # a second device doubles no breath
    assert set(table("oliveira", "site_by_metric")["site"]) == {"hip", "non-dominant wrist"}
    assert "count their first 60 s" in Path("oliveira/report.html").read_text("utf-8")


def test_a_fit_to_real_breaths_is_that_of_pandas_and_statsmodels(data, tmp_path):
    """The carts and the stages' times are real (Gashi et al. 2022). The movement is simulated."""
    folder, sheet, truth = data / "energy" / "weee", [], {}
    people = pd.read_csv(folder / "people.csv", index_col=0)
    for seed, (person, did) in enumerate(pd.read_csv(folder / "stages.csv", index_col=0).iterrows()):
        cart = pd.read_csv(folder / f"{person}.csv", parse_dates=["Time"]).query("`VO2[mL/min]` > 0")
        speeds = {name: did[f"Run_Speed{name[-1]}"] for name in ("Run1", "Run2")}
        scripts = {"Sit": "sit 20", "Stand": "stand 20"}
        scripts |= {name: f"{'run' if kmh > 7 else 'walk'} 20 at {kmh}" for name, kmh in speeds.items()}
        zero, rows, stages = pd.Timestamp(did["Start_Sit"]) + pd.Timedelta(200, "s"), [], []
        for name, script in scripts.items():
            from_s = 5 * round((pd.Timestamp(did[f"Start_{name}"]) - zero).total_seconds() / 5) + 200
            acc = Wearer(script, seed=seed).record(Accelerometer("hip", 20))
            times = zero + pd.to_timedelta(from_s + np.arange(len(acc)) / 20, "s")
            rows += zip(times.strftime("%Y-%m-%d %H:%M:%S.%f"), *acc.round(4).T, strict=True)
            stages.append((name, from_s, from_s + 20))
            breaths = cart.loc[cart.Time.between(times[0], times[-1]), "VO2[mL/min]"]
            truth[person, name] = len(breaths), breaths.mean() / people.Weight[person]
        write(tmp_path / f"{person}.csv", "time,x,y,z", rows)
        write(tmp_path / f"{person}-s.csv", "name,from_s,to_s", stages)
        sheet.append(
            (f"{person}.csv", person, people.Weight[person], folder / f"{person}.csv", f"{person}-s.csv")
        )
    write(tmp_path / "sheet.csv", "file,person,mass,with,stages", sheet)
    found = kinelive.fit(tmp_path / "sheet.csv", site="hip", metric="mad", form="linear")
    rows = found.tables["stages"]
    ours = rows.set_index(["person", "stage"])["measured_ml_kg_min"]
    assert set(ours.index) == {stage for stage, (count, _) in truth.items() if count > 10}  # carts drop out
    whole = {stage: mean for stage, (count, mean) in truth.items() if count == 20}
    assert len(whole) > 25
    assert ours[list(whole)].to_dict() == pytest.approx(whole)
    theirs = mixedlm("measured_ml_kg_min ~ mad_mg", rows, groups="person").fit(method="powell")
    assert found.tables["equation"]["estimate"].tolist() == pytest.approx(theirs.fe_params.tolist(), rel=1e-3)


def test_the_cohort_s_figures_are_those_of_the_study_s_table_with_the_person_as_the_unit(lab):
    stages = pd.read_csv("study/stages.csv").query("site == 'hip' and device == 'A'")
    each = stages.pivot_table("mad_mg", ["group", "person"], "stage_group")
    where = {"site": "hip, A", "measure": "MAD, mg"}
    row = table("cohort_files", "cohort", group="y", stage="Run", **where).iloc[0]
    assert row[["n", "mean", "sd"]].tolist() == pytest.approx(
        [3, *each["Run"]["y"].agg(["mean", "std"])], rel=1e-4
    )
    statistic = stats.friedmanchisquare(*each.to_numpy().T).statistic
    assert table("cohort_files", "friedman", **where)["friedman_chi2"].item() == pytest.approx(statistic)
    pairs = table("cohort_files", "stage_contrasts", **where)
    ps = [stats.ttest_rel(each[row.first], each[row.second]).pvalue for row in pairs.itertuples()]
    assert pairs["t_test_holm_p"].min() == pytest.approx(15 * min(ps), rel=0.01)
    row = table("cohort_files", "group_contrasts", stage="Run", **where).iloc[0]
    welch = stats.ttest_ind(each["Run"]["y"], each["Run"]["x"], equal_var=False).confidence_interval()
    assert row[["95_pct_interval_low", "95_pct_interval_high"]].tolist() == pytest.approx(welch, abs=0.01)
    assert table("cohort_files", "mixed_model", effect="Stage", **where)["p"].item() < 0.001
    assert table("cohort_files", "normality", site="hip, B")["note"].eq("needs 5").all()


def test_marins_fit_against_corrected_met(lab):
    rows = pd.read_csv("study/stages.csv").query("site == 'hip' and device == 'A'")
    man = 66.4730 + 5.0033 * rows.height_cm + 13.7516 * rows.mass_kg - 6.7550 * rows.age_y
    woman = 655.0955 + 1.8496 * rows.height_cm + 9.5634 * rows.mass_kg - 4.6756 * rows.age_y
    rows["corrected"] = rows.met_nominal * 3.5 / (woman.where(rows.sex == "f", man) / 7.2 / rows.mass_kg)
    each = rows.groupby(["person", "stage_group"])[["ad_mean_ms2", "corrected", "speed_kmh"]].mean()
    for against, key in (("corrected MET", "corrected"), ("speed", "speed_kmh")):
        found = table("cohort_files", "marin_fits", site="hip, A", against=against, metric="AD, m/s²")
        known = each.dropna(subset=key)
        assert found["mean_slope"].item() == pytest.approx(
            stats.theilslopes(known.ad_mean_ms2, known[key]).slope, rel=0.01
        )


def test_a_whole_run_is_cut_at_the_same_moments_from_a_logger_that_started_late(lab):
    off = table("cohort_files", "alignment", sensor="non-dominant wrist").set_index("person")["early_by_s"]
    assert [off["Ann"], off["Bo"]] == pytest.approx([LATE_S, 0], abs=1)
    for site, where in (("hip", "hip, A"), ("wrist", "non-dominant wrist")):
        row = table("cohort_files", "whole_runs", person="Ann", site=where, run="Run 3").iloc[0]
        r = GRAVITY_MS2 * np.linalg.norm(worn(0, site)[80 * FS_HZ : 90 * FS_HZ], axis=1)
        hz, power = signal.periodogram(r, FS_HZ, "hann")
        truth = np.sqrt(np.mean(r**2)), stats.kurtosis(r, fisher=False), power.sum() * hz[1]
        found = row[["rms_m_s2", "kurtosis", "total_energy_m2_s4"]].tolist()
        assert found == pytest.approx(truth, rel=1e-3 if site == "hip" else 0.05)
    runs = table("cohort_files", "whole_runs", person="Bo", site="hip, A").query("run.str.startswith('Run')")
    row = table("cohort_files", "repeatability", person="Bo", site="hip, A", measure="Kurtosis")
    assert row["cv_pct"].item() == pytest.approx(100 * stats.variation(runs["kurtosis"], ddof=1))


def test_devices_and_days(lab):
    row = table("cohort_files", "devices", second_device="B on the hip", part="Run", measure="MAD, mg").iloc[
        0
    ]
    assert (row["people"], row["second_mean"] / row["first_mean"]) == pytest.approx((3, 1.1), rel=0.01)
    hours = table("cohort_files", "day_profiles", person="Bo", site="hip, A")
    assert hours.groupby(["date", "hour"])["min"].sum().to_dict() == pytest.approx(
        {("2025-12-31", 23): 1, ("2026-01-01", 0): 1}
    )
    assert hours.query("activity == 'running'")["min"].tolist() == pytest.approx([0.25, 0.5], abs=0.09)


def test_held_out_people_are_in_no_fold_and_the_scores_are_scikit_learn_s(lab):
    rows = table("musa", "features")
    trained, held = (rows[rows["set"] == name] for name in ("training", "test"))
    assert (trained.person.nunique(), held.person.nunique(), rows.person.nunique()) == (4, 2, 6)
    found = table("musa", "scores", tested_on="the people held out", smoothing="as live").iloc[0]
    theirs = metrics.precision_recall_fscore_support(held.label, held.given, average="macro", zero_division=0)
    assert found[["mean_precision_pct", "mean_recall_pct", "mean_f1_pct"]].tolist() == pytest.approx(
        100 * np.array(theirs[:3])
    )
    each = table("musa", "labels", tested_on="the folds")
    assert each["f1_pct"].tolist() == pytest.approx(
        100 * metrics.f1_score(trained.label, trained.given, average=None)
    )
    enmo = trained.groupby(["person", "label"])["musa_enmo_mg"]
    low, high = (enmo.transform("quantile", share) for share in (0.25, 0.75))
    inside = trained["musa_enmo_mg"].between(low - 1.5 * (high - low), high + 1.5 * (high - low))
    assert trained["outlier"].any()
    assert trained["outlier"].equals(~inside)
    assert table("svelte", "candidate_folds")["people"].tolist() == [1] * 6
    assert table("svelte", "scores", tested_on="the second data set")["people"].tolist() == [3, 3]


def test_python_gives_the_files_as_data_and_a_new_run_leaves_none_of_the_old(lab):
    shutil.copytree("oliveira", "log")
    Path("log/tables/mine.csv").write_text("kept")
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], scope := {})
    pd.testing.assert_frame_equal(scope["found"].tables["forms"], table("log", "forms"), check_dtype=False)
    kinelive.fit("study", site="hip", metric="mad").save("log")
    assert [Path(f"log/{name}").exists() for name in ("tables/rest.csv", "tables/mine.csv")] == [False, True]
    assert not list(Path("log").glob("settings-*"))
    with pytest.raises(InputError, match=r"gives no resting VO₂ .*Rest, Chores"):
        kinelive.fit("study", rest="Nap")
    write("rests.csv", "Subject,Resting VO2 (ml/min)", [(person, 250) for person in PEOPLE])
    rests = kinelive.fit("study", site="hip", metric="mad", rest="rests.csv").tables["rest"]
    assert rests["energy_kcal_min"].tolist() == pytest.approx([1.25] * 6)


def test_a_sheet_serves_too_and_the_same_people_in_two_groups_are_paired(lab):
    rows = [
        (f"{seed}-hip-{device}.csv", f"P{seed}", group, "hip", f"{seed}-cart.csv@0", 70, "stages.csv")
        for seed in range(3)
        for device, group in (("A", "before"), ("B", "after"))
    ]
    write(
        "twice.csv", "File,Participant,Group,Site,With,Weight,Stages", [*rows, ("lost.csv", "P9", *[""] * 5)]
    )
    found = kinelive.compare("twice.csv")
    assert set(found.tables["group_contrasts"]["people"]) == {"3, paired"}
    assert "mixed_model" not in found.tables
    assert "lost.csv is left out" in found.notes[0]
    assert "stages of 3 people" in kinelive.fit("twice.csv", metric="mad").summary
