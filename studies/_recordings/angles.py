"""From an encoder's angle or count, wrapped or not, to a speed."""

import math

import numpy as np

from ...blocks._base import Array

_NOISE = 0.02  # rad/s rms that the steps of a count may leave in the speed
_LONGEST_SMOOTHING = 0.02  # s
_FINEST_COUNT = 0.02  # of the usual step; a finer count is too small to pass for a glitch
_OFF_COUNT = 0.1  # of a count, by which printing may have rounded a step
_TURNS = {"rad": 2 * math.pi, "deg": 360.0, "rev": 1.0}
_ODD_FACTORS = (1, 3, 5, 9, 15, 25, 45, 75, 125, 225, 625, 1125, 3125, 15625)  # of the usual counts in a turn


def is_whole(values: Array) -> bool:
    return bool(np.all(values[:: len(values) // 20_000 + 1] % 1 == 0))


def wrap_of(values: Array) -> float | None:
    """The span after which an angle or a count starts again; None if it never does."""
    if len(values) < 8:
        return None
    steps = np.diff(values)
    # Glitches aside, a wrap is a jump across nearly all the values, after which they stay there.
    calm = _median_of_three(values)
    low, high = np.percentile(calm, [0.2, 99.8])
    wraps = np.flatnonzero(abs(steps) > 0.5 * (high - low))
    wraps = wraps[abs(np.diff(calm)[wraps]) > 0.25 * (high - low)]
    if high == low or not len(wraps):
        return None
    around = np.clip(wraps[:, None] + np.array([-3, -2, -1, 1, 2, 3]), 0, len(steps) - 1)
    sizes = abs(steps[wraps] - np.median(steps[around], axis=1))
    span = float(np.median(sizes))
    if not 0.98 * (high - low) <= span < 1.6 * (high - low):
        return None
    moving = abs(steps[(steps != 0) & (abs(steps) < 0.5 * span)])
    doubt = 1.5 * float(np.median(moving)) if len(moving) else 0.0  # a slowly updated angle hides one step
    usual = [*_TURNS.values()]
    if is_whole(values):
        usual = [float(odd * 2**power) for odd in _ODD_FACTORS for power in range(33)]
    fitting = [each for each in usual if each > high - low - 1e-3 * span and abs(each - span) <= doubt + 2e-3 * span]
    return min(fitting, key=lambda each: abs(each - span), default=span)


def _median_of_three(values: Array) -> Array:
    before, here, after = values[:-2], values[1:-1], values[2:]
    middle = np.clip(here, np.minimum(before, after), np.maximum(before, after))
    return np.concatenate([middle[:1], middle, middle[-1:]])


def unit_by_wrap(wrap: float, counted: bool) -> str | None:
    """The unit of an angle that wraps once a turn; None for a span that no encoder has."""
    named = next((unit for unit, turn in _TURNS.items() if wrap == turn), None)
    usual = counted and any(math.log2(wrap / odd).is_integer() for odd in _ODD_FACTORS)
    return named or (f"{wrap:.0f}/rev" if usual else None)


def steps_of(values: Array, wrap: float | None) -> Array:
    """How far an angle moves from each sample to the next."""
    steps = np.diff(values)
    return steps if wrap is None else steps - wrap * np.round(steps / wrap)


def resolution_of(steps: Array) -> float:
    """The size of one count, in whatever unit these steps are; 0 if they are not whole numbers of any."""
    moving = abs(steps[steps != 0])
    if not len(moving):
        return 0.0
    usual = float(np.median(moving))
    changes = abs(np.diff(steps))
    changes = changes[changes > _FINEST_COUNT * usual]
    small = changes[changes < (1 + _OFF_COUNT) * usual]
    if len(small) <= 0.75 * len(changes):  # as where a fine angle freezes, and then catches up
        return 0.0
    count = float(np.median(small))
    counts = moving / count
    return count if np.mean(abs(counts - np.round(counts)) < _OFF_COUNT) > 0.9 else 0.0


def _convolved(values: Array, kernel: Array) -> Array:
    if len(kernel) < 500:  # SciPy takes longer to load than this takes to run
        return np.convolve(values, kernel, "valid")
    from scipy.signal import oaconvolve

    found: Array = oaconvolve(values, kernel, "valid")
    return found


def speed_of(angle: Array, period: float) -> tuple[Array, float]:
    """The slope of an unwrapped angle, with no delay, and the seconds over which it is smoothed.

    It is that of a cubic, fitted over as few samples as bring the angle's roughness down to `_NOISE`.
    """
    if len(angle) < 5:
        return np.gradient(angle, period), period
    roughness = math.sqrt(np.mean(np.diff(angle[:2_000_000], 4) ** 2) / 70)
    wanted = (75 * (roughness / period / _NOISE) ** 2) ** (1 / 3)  # a cubic's slope has 75 / n^3 of the variance
    half = max(min(math.ceil(wanted / 2), round(_LONGEST_SMOOTHING / period / 2), (len(angle) - 1) // 2), 2)
    x = np.linspace(-1, 1, 2 * half + 1)
    weights = np.linalg.pinv(np.vander(x, 4, increasing=True))[1] / (half * period)
    speed = np.empty(len(angle))
    # On the steps, not the angle, so that a long run loses no digits.
    speed[half:-half] = _convolved(np.diff(angle), -np.cumsum(weights)[-2::-1])
    for end, part in ((slice(None, len(x)), slice(None, half)), (slice(-len(x), None), slice(-half, None))):
        curve = np.polynomial.Polynomial.fit(x, angle[end] - angle[end][0], 2 if half > 4 else 3)
        speed[part] = curve.deriv()(x[part]) / (half * period)
    return speed, 2 * half * period
