"""The sections for a calibration, its designs and their measured totals."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from apdbench._present.labels import method_label, miss_label
from apdbench._present.report.content import Plot, Result, Section, Series, Table
from apdbench.analysis._core import (
    QUANTITIES,
    Calibration,
    Curve,
    format_measured,
    format_quantity,
    show_number,
)
from apdbench.analysis._correlators import Design
from apdbench.analysis._statistics import Summary

_SETTING_UNITS = {"_v": "V", "_s": "s", "_hz": "Hz", "_ohm": "Ω", "_j": "J", "_m": "m"}
_ZERO_OF_DELAY = "¹ The error leaves out that of the zero of delay, which cancels in differences."
OF_SENSITIVITY = ("pfa", "detection_probability")
_IDENTITY = ("vendor", "model", "serial", "firmware", "resource")


def calibration_section(calibration: Calibration, title: str = "Calibration") -> Section:
    results = {
        name: Result(label, unit.format(unit=calibration.model.unit), calibration.estimates[name])
        for name, (label, unit) in QUANTITIES.items()
    }
    source = calibration.provenance
    dark = f"{source['dark_shots']} dark shots" if source.get("dark_shots") else "no dark capture"
    summary = (
        f"From {source.get('lit_shots', 'the')} lit shots and {dark}, each of "
        f"{calibration.model.points} samples {format_quantity(calibration.model.dt_s, 's')} apart."
    )
    if isinstance(facts := source.get("facts"), Mapping):
        given = {name: value for name, value in facts.items() if name not in OF_SENSITIVITY}
        summary += f" Facts given: {show_settings(given) or 'none'}."
    if calibration.lines_hz:
        lines = ", ".join(format_quantity(line, "Hz") for line in calibration.lines_hz[:4])
        summary += f" The strongest spectral lines are at {lines}."
    return Section(
        title=title,
        summary=summary,
        results=results,
        plots=[
            _plot(calibration.mean_pulse, "line"),
            _plot(calibration.rate, "line"),
            _plot(calibration.spectrum, "line", log="xy"),
            _plot(calibration.charges, "steps"),
        ],
        warnings=calibration.warnings,
    )


def _plot(curve: Curve, style: Any, log: Any = "") -> Plot:
    series = [Series("measured", curve.x, curve.y, curve.stderr, style)]
    if curve.fit is not None:
        series.append(Series("model", curve.x, curve.fit, style="model"))
    axes = (curve.x_label, curve.x_unit), (curve.y_label, curve.y_unit)
    return Plot(curve.title, *axes, series, log)


def design_section(designs: Mapping[str, Design], chosen: Design) -> Section:
    gate = "the whole record"
    if chosen.gate_s is not None:
        gate = "delays from " + " to ".join(format_quantity(end, "s") for end in chosen.gate_s)
    rows = [
        [
            method_label(each),
            f"{each.threshold:.2f} σ",
            miss_label(each),
            _time(each.delay_error_s),
            f"{100 * (each.delay_error_s / each.delay_bound_s - 1):+.1f} %",
        ]
        for each in designs.values()
    ]
    header = ["Method", "Threshold", "Miss probability", "Delay error", "Over the bound"]
    times_s, weights = chosen.detection_correlator()
    correlators = [
        Series("detection", times_s, weights / np.abs(weights).max()),
        Series("delay", *chosen.delay_correlator(), style="model"),
    ]
    levels = chosen.level * np.geomspace(0.3, 10, 9)
    errors = [
        Series(chosen.method, levels, chosen.delay_error_at(levels)),
        *(
            Series(name, levels, each.delay_error_at(levels), style="model")
            for name, each in designs.items()
            if name in ("optimal", "matched", "constant-fraction") and each is not chosen
        ),
    ]
    light = "Light, relative to the calibration's", ""
    return Section(
        title="Design",
        summary=f"Predictions for {100 * chosen.level:g} % of the calibration's light, "
        f"at a false-alarm probability of {chosen.pfa:g} a shot over {gate}. No correlator "
        f"can have a delay error under the bound of {_time(chosen.delay_bound_s)}.",
        tables=[Table("Methods compared, as predicted", header, rows)],
        plots=[
            Plot(
                f"Correlators ({chosen.method})",
                ("Time from the pulse's peak", "s"),
                ("Relative weight", ""),
                correlators,
            ),
            Plot("Predicted delay error", light, ("Delay error, rms", "s"), errors, "xy"),
        ],
        warnings=chosen.warnings,
    )


def measured_section(measured: Mapping[str, Summary], chosen: str) -> Section:
    rows = [
        [
            name,
            f"{each.detected} of {each.shots}",
            "–"
            if each.delay_mean_s is None
            else format_measured(each.delay_mean_s, each.delay_mean_stderr_s, "s"),
            _time(each.delay_std_s),
            _time(each.predicted_std_s),
        ]
        for name, each in measured.items()
    ]
    header = ["Method", "Detected", "Mean delay¹", "Jitter, rms", "Jitter that noise predicts"]
    return Section(
        title="Measurement",
        tables=[Table("Methods compared, as measured", header, rows, _ZERO_OF_DELAY)],
        warnings=measured[chosen].warnings,
    )


def _time(value_s: float | None) -> str:
    return "–" if value_s is None else format_quantity(value_s, "s", 3)


def scope_facts(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The instrument and its set-up, from the settings that a capture carries."""
    name = " ".join(str(settings[key]) for key in _IDENTITY[:2] if settings.get(key))
    details = [f"{key} {settings[key]}" for key in _IDENTITY[2:] if settings.get(key)]
    rest = {key: value for key, value in settings.items() if key not in _IDENTITY}
    facts = {"Oscilloscope": ", ".join(filter(None, [name, *details]))}
    facts["Settings"] = show_settings(rest)
    return [(label, text) for label, text in facts.items() if text]


def show_settings(settings: object) -> str:
    """Settings that have their unit in their name, as "range 40 mV, points 1000"."""
    if not isinstance(settings, Mapping):
        return str(settings)
    return ", ".join(
        _setting(str(key), value) for key, value in settings.items() if value is not None
    )


def _setting(key: str, value: object) -> str:
    if key == "fifty_ohm":
        return "inputs 50 Ω" if value else "inputs 1 MΩ"
    for suffix, unit in _SETTING_UNITS.items():
        if key.endswith(suffix) and isinstance(value, int | float) and math.isfinite(value):
            shown = show_number(value, "S/s" if key == "sample_rate_hz" else unit, 5)
            key, value = key.removesuffix(suffix), shown.replace(" ", "\N{NO-BREAK SPACE}")
    if isinstance(value, list | tuple):
        value = ", ".join(map(str, value))
    return f"{key.replace('_', ' ')} {value}"
