"""Finding the pulse: a trigger that follows the laser, and a record that lies around the pulse."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from apdbench.analysis._core import Floats, Shots
from apdbench.instrument._link import InstrumentError, NoTriggerError, ScopeSettings

# Where to look: cables and a bench, then up to 7 km of range. The rate resolves a few nanoseconds.
_NEAR = {"start_s": -0.5e-6, "sample_rate_hz": 1e9, "points": 2000}
_FAR = {"start_s": -2e-6, "sample_rate_hz": 1e9, "points": 50_000}
_MOST_POINTS = 100_000
# Half of a TTL pulse into 50 Ω, then NIM.
_SYNC_LEVELS_V = (1.0, -0.4)
_REFERENCE_LEVELS_V = (0.2, -0.2, 0.03, -0.03)
# The odd and the even shots must each show it: noise does so once in 1e13 samples.
_PULSE_SIGMAS = 5.0
_NOISE_TRIGGER_SIGMAS = 4.0
_SIGMAS_PER_MEDIAN_DEVIATION = 1.4826
# In widths at half height: a baseline to measure the noise on, and room for tails and echoes.
_WIDTHS_BEFORE, _WIDTHS_AFTER = 30, 50
_SAMPLES_PER_WIDTH = 10
_RATE_STEPS = (1, 2.5, 5, 10)


@dataclass(frozen=True)
class _Sighting:
    peak_s: float
    width_s: float
    half_height_v: float


def find_pulse(
    sample: Callable[[bool], Shots],
    apply: Callable[[ScopeSettings], ScopeSettings],
    found: ScopeSettings,
    *,
    keep_trigger: bool,
) -> Shots:
    """Set the scope up around the pulse, and return a sample of its shots.

    Args:
        sample: Fits the ranges and returns shots. Its argument is whether the trigger is a guess.
        apply: Changes settings, and returns those that the scope accepted.
    """

    def change(**fields: Any) -> ScopeSettings:
        return apply(ScopeSettings(channel=found.channel, reference=found.reference, **fields))

    triggered = guessed_right = False
    for trigger in [{}] if keep_trigger else _triggers(found):
        if trigger and change(**trigger).trigger_source != trigger["trigger_source"]:
            continue
        for window in _windows(found):
            change(**window)
            try:
                shots = sample(bool(trigger))
            except NoTriggerError:
                if keep_trigger:
                    raise
                break
            if _triggers_on_noise(shots):
                break
            triggered, guessed_right = True, bool(trigger)
            if pulse := _sight(shots):
                reference = shots.reference and _sight(shots.reference)
                if reference and trigger.get("trigger_source") == found.reference:
                    change(trigger_level_v=reference.half_height_v)
                change(**_record_around(pulse, reference or pulse))
                if _sight(shots := sample(False)):
                    return shots
        if guessed_right:
            break
    if not triggered:
        raise NoTriggerError(
            "no trigger that follows the laser was found: connect its sync pulse to the external "
            "trigger, or give the trigger's source and a level above the noise",
            setting="trigger_source",
        )
    reach_s = _FAR["start_s"] + _FAR["points"] / _FAR["sample_rate_hz"]
    raise InstrumentError(
        f"CH{found.channel} shows no pulse within {reach_s * 1e6:g} µs of the trigger: "
        "check the light, the shutter, the bias and the channel, or give the record's start",
        code="no-pulse",
    )


def _triggers(found: ScopeSettings) -> Iterator[dict[str, Any]]:
    """The panel's own first. Never the APD's pulse, which dark shots lack."""
    yield {}
    guesses: list[tuple[int | str, float]] = [("EXT", level_v) for level_v in _SYNC_LEVELS_V]
    if found.reference:
        guesses += [(found.reference, level_v) for level_v in _REFERENCE_LEVELS_V]
    for source, level_v in guesses:
        slope = "rising" if level_v > 0 else "falling"
        yield {"trigger_source": source, "trigger_level_v": level_v, "trigger_slope": slope}


def _windows(found: ScopeSettings) -> Iterator[dict[str, Any]]:
    yield _NEAR
    if (found.points or math.inf) <= _MOST_POINTS:
        yield {name: getattr(found, name) for name in _NEAR}
    yield _FAR


def _spread(values: Floats) -> float:
    return _SIGMAS_PER_MEDIAN_DEVIATION * float(np.median(np.abs(values - np.median(values))))


def _triggers_on_noise(shots: Shots) -> bool:
    source, level_v = shots.settings["trigger_source"], shots.settings["trigger_level_v"]
    for each in (shots, shots.reference):
        if each is not None and each.channel == f"CH{source}" and level_v is not None:
            volts = each[:1].values()[0]
            noise_v = max(_spread(volts), abs(each.scale))
            return bool(abs(level_v - np.median(volts)) < _NOISE_TRIGGER_SIGMAS * noise_v)
    return bool(source == "LINE")


def _sight(shots: Shots) -> _Sighting | None:
    """The largest pulse that the shots share. One dark count, however large, is none."""
    halves = np.array([shots.codes[first::2].mean(axis=0) for first in (0, 1)]) * shots.scale
    baseline_v = float(np.median(halves))
    halves -= baseline_v
    # Where the noise is under one step of the ADC, that step stands in for it.
    steps = np.diff(np.unique(shots.codes[0]).astype(np.float64))
    step_v = abs(shots.scale) * steps.min() if len(steps) else math.inf
    noise_v = max(_spread(halves), step_v / math.sqrt(len(shots)))
    shared = np.abs(halves).min(axis=0) * (halves[0] * halves[1] > 0)
    if not shared[peak := int(shared.argmax())] > _PULSE_SIGMAS * noise_v:
        return None
    mean = halves.mean(axis=0)
    low = np.flatnonzero(mean / mean[peak] < 0.5)
    first, last = low[low < peak].max(initial=0), low[low > peak].min(initial=len(mean))
    return _Sighting(
        float(shots.times_s()[peak]),
        float(last - first - 1 or 1) * shots.dt_s,
        baseline_v + shots.offset + float(mean[peak]) / 2,
    )


def _record_around(pulse: _Sighting, reference: _Sighting) -> dict[str, Any]:
    start_s = min(pulse.peak_s, reference.peak_s) - _WIDTHS_BEFORE * pulse.width_s
    span_s = max(pulse.peak_s, reference.peak_s) + _WIDTHS_AFTER * pulse.width_s - start_s
    least_hz = _SAMPLES_PER_WIDTH / pulse.width_s
    decade = 10.0 ** math.floor(math.log10(least_hz))
    rate_hz = next(step * decade for step in _RATE_STEPS if step * decade >= least_hz)
    return {"start_s": start_s, "sample_rate_hz": rate_hz, "points": round(span_s * rate_hz)}
