"""The offsets of the probes, found without knowing the motor.

At rest, before anything is switched on, a probe reads its offset. While the motor turns, the offset is the centre
about which the vector turns. Where that centre is a true direct current and its voltage, taking both away still
leaves a solution of the motor's equations, so it does no harm.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...blocks._base import Array
from .vectors import averaged

_SURE = 5.0  # standard errors; an offset is removed only beyond doubt
_NEGLIGIBLE = 1e-4  # of the signal's size
_VAGUE = 0.003  # of the signal's size; with a larger standard error, finding no offset says nothing
_SMALL = 0.1  # of the signal's size; a larger reading at the start is not a probe at rest
_LONG_REST = 16  # samples
_DEAD_TIME_ANGLE = 0.6  # rad; an inverter's error turns a small voltage by up to 30 degrees
_CYCLES = 3  # in a window
_DEGREE = 5  # of the polynomials that follow the length and the angle over a window
_HARMONICS = (-1, -5, 7)  # of unbalance and of dead time
_POINTS, _MOST_WINDOWS = 150, 24
_FINEST = 2e-4  # s; faster samples are averaged first, against noise and ripple


class Estimate(NamedTuple):
    """An offset as alpha + j beta, its standard error, and how it was found."""

    value: complex
    error: float
    how: str

    def differs(self, other: "Estimate") -> bool:
        return abs(self.value - other.value) > _SURE * math.hypot(self.error, other.error)


def size_of(vector: Array) -> float:
    """The length that a vector usually stays under."""
    lengths = np.hypot(*vector[:: len(vector) // 20_000 + 1].T)
    return float(np.nanpercentile(lengths, 99)) if np.isfinite(lengths).any() else 0.0


def find_offsets(voltage: Array, current: Array, period: float) -> dict[str, Estimate | None]:
    """For the voltage and the current: the offset, which is 0 unless it is sure; None if nothing shows it."""
    vectors = {"voltage": voltage, "current": current}
    sizes = {quantity: size_of(vector) for quantity, vector in vectors.items()}
    if len(voltage) < _LONG_REST or not all(sizes.values()):
        return dict.fromkeys(vectors)
    resting, rest = _at_rest(voltage, current, sizes)
    turning = _while_turning(vectors, period)
    if _is_direct_current(resting, 0.02 * sizes["current"], _DEAD_TIME_ANGLE):  # the motor is being magnetised
        resting = dict.fromkeys(vectors)
    if _is_direct_current(turning, 0.5 * sizes["current"], 0.05):  # a smaller signal is injected on top of that
        turning = dict.fromkeys(vectors)
    if (centre := turning["current"]) and np.hypot(*current[0]) < 0.5 * abs(centre.value):
        # The current started from a true zero, and its transient has not yet died away.
        turning["current"] = centre._replace(error=max(centre.error, abs(centre.value)))
    # A current controller moves a probe's offset into the voltage's centre, but cannot hide it from both.
    centred = all(centre and abs(centre.value) < 3 * centre.error for centre in turning.values())
    found: dict[str, Estimate | None] = {}
    for quantity in vectors:
        still, centre = resting[quantity], turning[quantity]
        best = min(filter(None, (still, centre)), key=lambda each: each.error, default=None)
        if still and centre and still.differs(centre):
            best = still if (rest >= _LONG_REST or quantity == "current") and not centred else centre
        if best and abs(best.value) < max(_SURE * best.error, _NEGLIGIBLE * sizes[quantity]):
            best = best._replace(value=0j) if best.error < _VAGUE * sizes[quantity] else None
        found[quantity] = best
    return found


def _is_direct_current(found: dict[str, Estimate | None], least: float, angle: float) -> bool:
    """Whether these are a current of at least `least` and, within `angle` of it, the voltage that drives it."""
    voltage, current = found["voltage"], found["current"]
    if not (voltage and current) or abs(voltage.value) < _SURE * voltage.error:
        return False
    in_line = abs(np.angle(voltage.value * current.value.conjugate())) < angle
    return bool(in_line and abs(current.value) > least)


def _noise(z: Any) -> tuple[float, float]:
    """The rms of white noise, by fourth differences, and the error of a reading that the converter's step hides."""
    rough = np.sort(abs(np.diff(z, 4)) ** 2)
    rough = rough[np.isfinite(rough)]
    noise = math.sqrt(rough[: math.ceil(0.9 * len(rough))].mean() / 0.744 / 70) if len(rough) else 0.0
    gaps = np.diff(np.unique(z.real[np.isfinite(z)]))
    gaps = gaps[gaps > 1e-9 * np.nanmax(abs(z))]
    return noise, float(gaps.min()) / math.sqrt(12) if len(gaps) > 20 else 0.0


def _at_rest(voltage: Array, current: Array, sizes: dict[str, float]) -> tuple[dict[str, Estimate | None], int]:
    """The readings before the current first moves, and for how many samples it does not."""
    signals = {"voltage": voltage[:200_000] @ [1, 1j], "current": current[:200_000] @ [1, 1j]}
    noises = {quantity: _noise(z) for quantity, z in signals.items()}
    lasts = {}
    for quantity, z in signals.items():
        moved = abs(z - z[0]) > _SURE * math.hypot(*noises[quantity]) + 1e-9 * sizes[quantity]
        lasts[quantity] = int(np.argmax(moved)) if moved.any() else 0
    found: dict[str, Estimate | None] = dict.fromkeys(signals)
    if not lasts["current"] or not abs(signals["current"][0]) < _SMALL * sizes["current"]:
        return found, 0
    for quantity, z in signals.items():
        noise, hidden = noises[quantity]
        count = min(lasts.values()) if quantity == "voltage" or lasts["voltage"] > 1 else lasts["current"]
        if not count or not abs(z[0]) < _SMALL * sizes[quantity] or not np.isfinite(z[:count]).all():
            continue
        if count >= _LONG_REST:
            found[quantity] = _level(z[: 3 * count // 4], hidden)
        elif lasts["current"] > lasts["voltage"] > 0 and _is_switched_on(signals["voltage"], lasts["voltage"]):
            error = math.hypot(noise / math.sqrt(count), hidden)
            found[quantity] = Estimate(complex(z[:count].mean()), error, "at rest")
    return found, min(lasts.values())


def _is_switched_on(voltage: Any, at: int) -> bool:
    return bool(abs(voltage[at] - voltage[0]) > 5 * abs(voltage[0]))


def _level(z: Any, hidden: float) -> Estimate | None:
    """The value of a stretch that is flat. A slow ramp may hide in its noise, so it is that at its start."""
    x = np.linspace(0, 1, len(z))
    slope, start = np.polyfit(x, z, 1)
    error = float(np.std(z - start - slope * x)) / math.sqrt(len(z) - 2)
    if abs(slope) > 3 * math.sqrt(12) * error + 1e-9 * abs(start):
        return None
    return Estimate(complex(start), math.hypot(2 * error, hidden), "at rest")


def _while_turning(vectors: dict[str, Array], period: float) -> dict[str, Estimate | None]:
    count = min(max(int(_FINEST / period), 1), len(vectors["current"]) // _LONG_REST)
    current = averaged(vectors["current"], count) if count > 1 else vectors["current"]
    centres: dict[str, list[tuple[complex, float]]] = {quantity: [] for quantity in vectors}
    windows = _windows(current)
    for start, stop in windows:
        stride = max((stop - start) * count // _POINTS, 1)
        for quantity, vector in vectors.items():
            if centre := _centre(averaged(vector[start * count : stop * count], stride) @ [1, 1j]):
                centres[quantity].append(centre)
    covered = sum(
        min(stop, following) - start
        for (start, stop), following in zip(windows, [*(w[0] for w in windows[1:]), math.inf], strict=False)
    )
    overlap = sum(stop - start for start, stop in windows) / max(covered, 1)
    return {quantity: _common(found, overlap) for quantity, found in centres.items()}


def _windows(current: Array) -> list[tuple[int, int]]:
    """Stretches of three cycles, in order, spread over the recording and a cycle or more apart."""
    middle = np.nanpercentile(current[:: len(current) // 20_000 + 1], [1, 99], axis=0).mean(axis=0)
    windows: list[tuple[int, int]] = []
    stop = len(current)
    while stop > _LONG_REST:
        for length in (2**12, 2**15, 2**18):
            z = np.nan_to_num((current[max(stop - length, 0) : stop][::-1] - middle) @ [1, 1j])
            cycles = abs(np.cumsum(np.angle(z[1:] * z[:-1].conj()))) / (2 * np.pi)
            if cycles.max() >= _CYCLES or length >= stop:
                break
        hop = len(current) // _MOST_WINDOWS
        if cycles.max() >= _CYCLES:
            windows.append((stop - int(np.argmax(cycles >= _CYCLES)) - 1, stop))
            hop = max(hop, int(np.argmax(cycles >= 1)))
        stop -= max(hop, 1)
    return sorted(windows)


def _centre(z: Any) -> tuple[complex, float] | None:
    """The centre about which a vector turns, with its error: c in z = c + exp(polynomial in time) + harmonics.

    The error allows for noise, and for any drift of the centre, which shows a transient.
    """
    harmonics = [order for order in _HARMONICS if 2 * _CYCLES * (abs(order) + 1) < len(z)]
    if len(z) < 4 * _DEGREE or not np.isfinite(z).all():
        return None
    x = np.linspace(-1, 1, len(z))
    powers = np.polynomial.legendre.legvander(x, _DEGREE)
    taper = np.sqrt(1.02 - x**2)
    arm = z - z.mean()
    if not abs(arm).all():
        return None
    exponent = powers @ np.linalg.lstsq(powers, np.log(abs(arm)) + 1j * np.unwrap(np.angle(arm)))[0]
    for _ in range(4):  # Gauss-Newton
        turning = np.exp(exponent)
        if not np.isfinite(turning).all():
            return None
        others = [abs(turning) * np.exp(1j * order * exponent.imag) for order in harmonics]
        basis = np.column_stack([np.ones(len(z)), x, turning[:, None] * powers, *others])
        inverse = np.linalg.pinv(basis * taper[:, None]) * taper
        fitted = inverse @ (z - turning)
        exponent = exponent + powers @ fitted[2 : 3 + _DEGREE]
    rest = float(np.std(z - turning - basis @ fitted))
    if not rest < 0.3 * np.std(z) or abs(fitted[2 : 3 + _DEGREE]).max() > 0.01:
        return None
    if abs(fitted[3 + _DEGREE :]).max(initial=0) > 0.5:  # it swings along a line, as in a standstill test
        return None
    noise = rest * float(np.linalg.norm(inverse[0]))
    return complex(fitted[0]), max(noise, 0.5 * abs(fitted[1]), 1e-12 * float(np.std(z)))


def _common(centres: list[tuple[complex, float]], overlap: float) -> Estimate | None:
    """The centre that the windows share. Each sample is in `overlap` of them."""
    if not centres:
        return None
    values, errors = (np.array(each) for each in zip(*centres, strict=True))
    errors = np.maximum(errors, np.percentile(errors, 25))  # so that no window counts for much by luck
    weights = errors**-2 / np.sum(errors**-2)
    value = complex(weights @ values)
    counted = 1 / np.sum(weights**2)
    scatter = math.sqrt(weights @ abs(values - value) ** 2)
    error = max(math.sqrt(overlap / np.sum(errors**-2)), scatter * math.sqrt(overlap / counted))
    if scatter > 0.3 * abs(value) and scatter > 3 * np.sum(errors**-2 / len(errors)) ** -0.5:
        error = max(error, scatter)  # it is not steady
    order = np.arange(len(values)) - weights @ np.arange(len(values))
    if (spread := weights @ order**2) > 0:
        trend = (weights * order) @ values / spread
        rest = math.sqrt(weights @ abs(values - value - trend * order) ** 2)
        change = abs(trend) * math.sqrt(12 * spread)
        if len(values) > 2 and change > 0.1 * abs(value) and change > 4 * rest:
            error = max(error, abs(value))  # it is a slow transient
    return Estimate(value, error, "while turning")
