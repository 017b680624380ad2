"""Runs in the peers' own environment: scikit-digital-health makes a table of days from a CSV file."""

import sys

import numpy as np
import pandas as pd
from skdh.activity import ActivityLevelClassification
from skdh.activity.endpoints import BoutIntensityTime, TotalIntensityTime
from skdh.preprocessing import AccelThresholdWearDetection, CalibrateAccelerometer, GetDayWindowIndices

FS_HZ, HEADER_LINES = 100.0, 10


if __name__ == "__main__":
    file, start, work = sys.argv[1:]
    acc = pd.read_csv(file, skiprows=HEADER_LINES).to_numpy(float)
    given = {"time": pd.Timestamp(start).timestamp() + np.arange(len(acc)) / FS_HZ, "accel": acc, "fs": FS_HZ}
    given |= CalibrateAccelerometer(min_hours=12).predict(**given)
    given |= GetDayWindowIndices(bases=[0], periods=[24]).predict(**given)
    given |= AccelThresholdWearDetection(range_crit=0.15, apply_setup_criteria=False).predict(**given)
    classifier = ActivityLevelClassification(cutpoints="hildebrand_hip_adult_actigraph", min_wear_time=0)
    if work != "defaults":
        wanted = (TotalIntensityTime, BoutIntensityTime)
        classifier.wake_endpoints = [one for one in classifier.wake_endpoints if isinstance(one, wanted)]
    days = pd.DataFrame(classifier.predict(**given))
    assert days["Wear Minutes"].sum() > 0
