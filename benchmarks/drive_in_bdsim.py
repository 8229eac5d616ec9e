"""The averaged sensorless drive, run by bdsim's solver and by our engine: their largest difference, and their times."""

import time

import numpy as np

import driveblocks as db
from driveblocks import studies

STOP = 1.5

drive = studies.sensorless_drive(db.Motor.load("motulator-2200w"))
drive.run(STOP)  # compiles
began = time.process_time()
result = drive.run(STOP)
ours = time.process_time() - began

bd = drive.to_bdsim()
began = time.process_time()
out = bd.runtime.run(bd, STOP, watch=[bd["motor"].speed, bd["motor"].current, bd["estimator"].speed])
theirs = time.process_time() - began

for name, values in zip(("motor.speed", "motor.current", "estimator.speed"), out.ywatch, strict=True):
    signal = result[name]
    logged = values[np.searchsorted(out.t, signal.t - 1e-12)]
    # At a tick bdsim logs a held signal's old value, and we log its new one.
    error = logged[1:] - signal.values[:-1] if signal.held else logged - signal.values
    print(f"{name}: differs by {np.abs(error).max():.1e} {signal.unit}, of {np.abs(signal.values).max():.3g}")
print(f"CPU time: bdsim {theirs:.3g} s, compiled engine {ours:.3g} s, ratio {theirs / ours:.0f}")
