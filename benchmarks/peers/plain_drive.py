"""A sensorless drive as two plain functions, for the simulators that have no drive of their own.

The observer is a voltage model with a current-model correction, far cheaper than a Kalman filter, and the
controller is one block. Both choices favour the peer.
"""

import numpy as np

PERIOD, POLE_PAIRS, RS, RR, LEAKAGE, LM, INERTIA = 250e-6, 2, 3.7, 2.1, 0.021, 0.224, 0.015
STATES = 10


def plant_slope(x, voltage, t):
    """Of current, flux and mechanical speed."""
    current, flux = complex(x[0], x[1]), complex(x[2], x[3])
    flux_slope = RR * current - (RR / LM - 1j * POLE_PAIRS * x[4]) * flux
    current_slope = (complex(*voltage) - RS * current - flux_slope) / LEAKAGE
    torque = 1.5 * POLE_PAIRS * (current * flux.conjugate()).imag - (14.6 if t >= 0.75 else 0.0)
    return np.array([current_slope.real, current_slope.imag, flux_slope.real, flux_slope.imag, torque / INERTIA])


def control(state, current, t):
    """The next state, whose first two elements are the voltage."""
    voltage, flux, integral, before = (complex(*state[k : k + 2]) for k in (0, 2, 4, 6))
    speed, torque_integral, current = state[8], state[9], complex(*current)
    mean = (current + before) / 2
    by_stator = voltage - RS * mean - LEAKAGE * (current - before) / PERIOD
    middle = flux + PERIOD / 2 * by_stator
    miss = by_stator - (RR * mean - (RR / LM - 1j * speed) * middle)
    speed += PERIOD * 250 * (miss * middle.conjugate()).imag / max(abs(middle) ** 2, 0.01)
    flux += PERIOD * by_stator
    axis = flux / abs(flux) if abs(flux) > 0.05 else 1.0
    speed_error = (78.54 if t >= 0.2 else 0.0) - speed / POLE_PAIRS
    error = complex(0.95 / LM, min(max(0.165 * speed_error + torque_integral, -9.7), 9.7)) - current / axis
    voltage = axis * (26.4 * error + integral)
    integral += PERIOD * 7290 * error
    parts = [part for z in (voltage, flux, integral, current) for part in (z.real, z.imag)]
    return np.array([*parts, speed, torque_integral + PERIOD * 1.3 * speed_error])
