"""How well the probes' offsets are found in the ready-made scenarios, and how often one is found that is not there.

Usage: python benchmarks/offsets.py
"""

import sys
import warnings

import numpy as np

from driveblocks import studies

OFFSETS = {"u_alpha": 2.0, "u_beta": -1.0, "i_alpha": 0.05, "i_beta": 0.04}
NOISE = {"u": 0.002 * 326, "i": 0.002 * 7}
CUTS = 20
MOST_ERROR = 0.05  # of the offset


def found_in(clean: studies.Recording, rows: slice, offsets: dict[str, float], noise: float, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    signals = np.column_stack([clean.voltage, clean.current])[rows].T
    table = {
        name: values + offsets.get(name, 0.0) + random.normal(0, noise * NOISE[name[0]], len(values))
        for name, values in zip(OFFSETS, signals, strict=True)
    }
    found = studies.Recording(table, period=clean.period).offsets
    return np.array([found.get(name, 0.0) for name in OFFSETS])


def main() -> int:
    warnings.simplefilter("ignore", studies.RecordingWarning)
    random = np.random.default_rng(1)
    true = np.array(list(OFFSETS.values()))
    errors, false = [], 0
    for name in studies.scenarios():
        scenario = studies.scenario(name)
        clean = studies.Recording(scenario.diagram.run(scenario.stop))
        errors.append(np.hypot(*(found_in(clean, slice(None), OFFSETS, 1, 0) - true).reshape(2, 2).T))
        wrong = 0
        for cut in range(CUTS):
            first = random.integers(len(clean) - 200) * (cut % 2)
            rows = slice(first, random.integers(first + 100, len(clean)))
            wrong += found_in(clean, rows, {}, (0, 1, 5)[cut % 3], random.integers(2**32)).any()
        false += wrong
        print(f"{name:24}{errors[-1][0]:8.4f} V{errors[-1][1]:8.4f} A  {wrong} false")
    worst = np.max(errors, axis=0)
    print(f"median error {np.median(errors, axis=0).round(4)}, worst {worst.round(4)} (V, A)")
    print(f"{false} of {CUTS * len(errors)} stretches with no offset were given one")
    return int(np.any(worst > MOST_ERROR * np.hypot(*true.reshape(2, 2).T)))


if __name__ == "__main__":
    sys.exit(main())
