"""Runs in the peers' own environment: scikit-digital-health's days of consecutive files, as CSV."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from skdh.activity import ActivityLevelClassification
from skdh.activity.endpoints import BoutIntensityTime, TotalIntensityTime
from skdh.preprocessing import AccelThresholdWearDetection, GetDayWindowIndices

if __name__ == "__main__":
    folder, zone, fs_hz, in_bed, up = sys.argv[1:]
    frame = pd.concat(map(pd.read_parquet, sorted(Path(folder).iterdir())), ignore_index=True)
    time = frame["time"][0].tz_localize(zone).timestamp() + np.arange(len(frame)) / float(fs_hz)
    given = {"time": time, "accel": frame[list("xyz")].to_numpy(float), "fs": float(fs_hz), "tz_name": zone}
    given |= GetDayWindowIndices(bases=[0], periods=[24]).predict(**given)
    given |= AccelThresholdWearDetection(range_crit=0.15, apply_setup_criteria=False).predict(**given)
    hours = pd.to_datetime(time, unit="s", utc=True).tz_convert(zone).hour
    asleep = np.pad((hours >= int(in_bed)) | (hours < int(up)), 1)
    given["sleep"] = np.flatnonzero(np.diff(asleep)).reshape(-1, 2).clip(0, len(time) - 1)
    classifier = ActivityLevelClassification(cutpoints="hildebrand_hip_adult_actigraph", min_wear_time=0)
    wanted = (TotalIntensityTime, BoutIntensityTime)  # the others take minutes
    classifier.wake_endpoints = [one for one in classifier.wake_endpoints if isinstance(one, wanted)]
    pd.DataFrame(classifier.predict(**given)).to_csv(sys.stdout, index=False)
