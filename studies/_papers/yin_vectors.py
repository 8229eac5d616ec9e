"""Yin et al.: the estimates of flux and current after a fault (Figs. 8 and 10) and over the speed range (20 to 22)."""

import functools

import numpy as np

from ...blocks import Block
from .._drives.yin_tests import HIGH, ONSET, PI, SLEW
from .claims import falling
from .worksheet import Worksheet, draw, within
from .yin_filters import CHANGES, COLUMNS, Filters, claim
from .yin_peaks import CLEARLY
from .yin_runs import Trace, upset, worst_peaks
from .yin_tracking import draw_speeds, staged

_FAULTS = {"Fig. 8": "pulse 1 ms", "Fig. 10": "state error"}
_PLACES = ("HI", "DEC", "LO")
_RANGE = staged(HIGH, 2 * PI, 50 * PI, slope=SLEW).test
_MEASURE = "Errors of EKF / IMM / MC in flux, current and speed"
_MILLI = 1e3


def after_faults(sheet: Worksheet) -> None:
    def worst(fault: str, block: Block) -> float:
        return _MILLI * max(worst_peaks(f"{fault} {place}", block).flux for place in _PLACES)

    def ranked(fault: str, filters: Filters) -> list[float]:
        return [worst(fault, block) for block in filters.values()]

    for source, fault in _FAULTS.items():
        statement = f"{_MEASURE}: peak in flux from the {fault.removesuffix(' 1 ms')} (mWb)"
        claim(sheet, source, statement, "falling", falling(CLEARLY), functools.partial(ranked, fault), CHANGES)

    caption = "Figs 8 and 10: the flux estimate after a fault. How far the fault moves its error, at 100π and 10π."
    cells = [(f"{fault} {at}", column) for fault in _FAULTS.values() for at in ("HI", "LO") for column in COLUMNS]
    with sheet.figure("flux", caption, len(cells) // len(COLUMNS), len(COLUMNS)) as panels:
        for panel, (name, column) in zip(panels, cells, strict=True):
            for label, block in COLUMNS[column].items():
                trace, _, flux = upset(name, block)
                shown = within(trace.t, ONSET - 0.005, ONSET + 0.05)
                lines = {label: _MILLI * abs(flux[shown])}
                draw(panel, "flux (mWb)", trace.t[shown], lines, f"{name}, {column}", linewidth=0.8)


def over_the_range(sheet: Worksheet) -> None:
    @functools.cache
    def run(block: Block) -> Trace:
        return Trace(_RANGE, block)

    def speed_peaks(filters: Filters) -> list[float]:
        return [trace.peak(trace.speed_error) for trace in map(run, filters.values())]

    def current_rms(filters: Filters) -> list[float]:
        errors = [trace.current_error[trace.scored] for trace in map(run, filters.values())]
        return [_MILLI * np.sqrt(np.mean(abs(error) ** 2)) for error in errors]

    def flux_peaks(filters: Filters) -> list[float]:
        return [_MILLI * trace.peak(trace.flux_error) for trace in map(run, filters.values())]

    for source, what, measure in (
        ("Fig. 20", "peak in speed over the range (rad/s)", speed_peaks),
        ("Fig. 21", "rms in current over the range (mA)", current_rms),
        ("Fig. 22", "peak in flux over the range (mWb)", flux_peaks),
    ):
        claim(sheet, source, f"{_MEASURE}: {what}", "falling", falling(CLEARLY), measure, CHANGES)

    caption = "Figs 20 to 22: from 100π to 2π to 50π at 25π rad/s². Each filter closes its own loop."
    with sheet.figure("estimates", caption, 4, len(COLUMNS)) as panels:
        for n, (column, filters) in enumerate(COLUMNS.items()):
            speeds, speed, current, flux = panels[n :: len(COLUMNS)]
            mc = run(filters["MC"])
            t = mc.t[mc.scored]
            draw_speeds(speeds, mc, t[0], f"{column}; the speeds are MC's")
            for label, block in filters.items():
                trace = run(block)
                draw(speed, "speed error (el. rad/s)", t, {label: trace.speed_error[mc.scored]})
                draw(current, "current error (mA)", t, {label: _MILLI * abs(trace.current_error[mc.scored])})
                draw(flux, "flux error (mWb)", t, {label: _MILLI * abs(trace.flux_error[mc.scored])})
