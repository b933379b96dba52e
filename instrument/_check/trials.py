"""The capabilities that ``check`` tries, each judged by the captured data where it can be."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from apdbench.analysis._core import Shots, concatenate, format_quantity
from apdbench.instrument._drivers import BenchScope, Driver
from apdbench.instrument._link import InputSetup, ScopeSettings
from apdbench.instrument._scope import Scope

Status = Literal["works", "absent", "skipped", "failed"]
Outcome = tuple[Status, str]
_SHOTS = 20
_FEW_SHOTS = 4
# Keeps the transcript small enough to send.
_MOST_POINTS = 2000
# A capture's usual batch; and for a scope that takes single shots, the longest record tried.
_FULL_SHOTS, _LONGEST_SINGLE_POINTS = 1000, 500_000


class Trials:
    """Run in order: later ones use what earlier ones captured."""

    def __init__(
        self, scope: Scope, driver: Driver, channels: ScopeSettings, trigger_timeout_s: float
    ) -> None:
        self._scope = scope
        self._driver = driver
        self._channels = channels
        self._trigger_timeout_s = trigger_timeout_s
        self._found = channels
        self.captured: list[Shots] = []
        self.essential: dict[str, Callable[[], Outcome]] = {
            "settings": self._settings,
            "single shot": self._single_shot,
        }
        self.further: dict[str, Callable[[], Outcome]] = {
            "segments": self._segments,
            "time stamps": self._time_stamps,
            "trigger offsets": self._trigger_offsets,
            "auto-range": self._auto_range,
            "vertical scale": self._vertical_scale,
            "trigger time": self._trigger_time,
            "timebase": self._timebase,
            "full batch": self._full_batch,
        }

    def _take(self, shots: int) -> Shots:
        parts: list[Shots] = []
        while (missing := shots - sum(map(len, parts))) > 0:
            parts.append(self._scope.acquire(missing, trigger_timeout_s=self._trigger_timeout_s))
        self.captured.append(concatenate(parts))
        return self.captured[-1]

    def _change(self, **fields: float | None) -> ScopeSettings:
        return self._scope.configure(replace(self._channels, **fields))  # type: ignore[arg-type]

    def _settings(self) -> Outcome:
        self._found = found = self._change()
        shortened = ""
        if found.points and found.sample_rate_hz and found.points > 2 * _MOST_POINTS:
            self._change(points=_MOST_POINTS, start_s=-_MOST_POINTS / found.sample_rate_hz / 2)
            shortened = f"; the record of {found.points} points is shortened for this check"
        termination = {True: "50 Ω", False: "1 MΩ", None: "mixed or unknown impedance"}
        return "works", (
            f"CH{found.channel} spans {_volts(found.range_v)} about {_volts(found.offset_v)}, "
            f"{termination[found.fifty_ohm]}; trigger source {found.trigger_source or 'unknown'}"
            f"{shortened}"
        )

    def _single_shot(self) -> Outcome:
        shots = self._take(1)
        names = " and ".join(each.channel for each in (shots, shots.reference) if each is not None)
        return "works", (
            f"{shots.points} points of {names} at {format_quantity(1 / shots.dt_s, 'S/s')}, "
            f"from {format_quantity(shots.t0_s, 's')}"
        )

    def _segments(self) -> Outcome:
        at_once = self._driver.arm(_SHOTS)
        self._driver.stop()
        count = _SHOTS if at_once > 1 else _FEW_SHOTS
        began_s = self._driver.link.now_s()
        self._take(count)
        rate = f"{count / max(self._driver.link.now_s() - began_s, 1e-6):.0f} shots/s"
        if at_once == 1:
            return "absent", f"shots are taken one at a time, at {rate}"
        return "works", f"{at_once} shots in one capture, at {rate}"

    def _time_stamps(self) -> Outcome:
        stamps_s = self.captured[-1].timestamps_s
        borrowed = isinstance(self._driver, BenchScope) and not self._driver.has_clock
        if stamps_s is None or len(stamps_s) < _SHOTS or borrowed:
            return "absent", "none from the scope; shots may carry the computer's time"
        if not (np.diff(stamps_s) > 0).all():
            return "failed", "the stamps do not increase"
        interval_s = float(np.median(np.diff(stamps_s)))
        return "works", f"triggers come at {format_quantity(1 / interval_s, 'Hz')}"

    def _trigger_offsets(self) -> Outcome:
        shots = self.captured[-1]
        spread = (
            0.0 if shots.start_offsets_s is None else np.ptp(shots.start_offsets_s) / shots.dt_s
        )
        if spread == 0:
            return "absent", "no sub-sample offsets: time against a reference channel"
        return "works" if spread < 2 else "failed", f"they spread over {spread:.2f} samples"

    def _auto_range(self) -> Outcome:
        chosen = self._scope.auto_range(trigger_timeout_s=self._trigger_timeout_s)
        return "works", f"chose {_volts(chosen.range_v)} about {_volts(chosen.offset_v)}"

    def _vertical_scale(self) -> Outcome:
        """The same signal must give the same volts on another range and offset."""
        first = self._take(_FEW_SHOTS)
        range_v, offset_v = first.settings["range_v"], first.settings["offset_v"]
        self._change(range_v=2 * range_v, offset_v=offset_v + 0.4 * range_v)
        second = self._take(_FEW_SHOTS)
        self._change(range_v=range_v, offset_v=offset_v)
        after = InputSetup(second.settings["range_v"], second.settings["offset_v"])
        if after == InputSetup(range_v, offset_v):
            return "failed", "the range and the offset did not change"
        assert second.clip_codes is not None
        centre_v = sum(second.clip_codes) / 2 * second.scale + second.offset
        if abs(centre_v - after.offset_v) > 0.05 * after.range_v:
            return "failed", f"data centre on {_volts(centre_v)}, not {_volts(after.offset_v)}"
        shift_v = float(second.values().mean() - first.values().mean())
        status: Status = "works" if abs(shift_v) < 0.05 * after.range_v else "failed"
        return status, f"the mean moves {_volts(shift_v)} when the range and offset change"

    def _trigger_time(self) -> Outcome:
        return self._crossing(self._take(1))

    def _crossing(self, shots: Shots) -> Outcome:
        """The channel that triggers must cross the trigger level at time zero."""
        settings = self._scope.settings
        source = {settings.channel: shots, settings.reference or 0: shots.reference}.get(
            settings.trigger_source if isinstance(settings.trigger_source, int) else -1
        )
        if source is None or settings.trigger_level_v is None:
            return "skipped", "trigger on a captured channel to test where time zero lies"
        times_s = source.times_s()
        if not times_s[0] < 0 < times_s[-1]:
            return "skipped", "put the trigger on the screen to test where time zero lies"
        above = source.values()[0] > settings.trigger_level_v
        crossings_s = times_s[1:][above[1:] != above[:-1]]
        if not len(crossings_s):
            return "failed", f"{source.channel} never crosses the trigger level"
        error_s = round(float(crossings_s[np.abs(crossings_s).argmin()]), 13)
        allowed_s = max(3 * source.dt_s, 0.01 * (times_s[-1] - times_s[0]))
        status: Status = "works" if abs(error_s) <= allowed_s else "failed"
        return status, f"{source.channel} crosses the level at {format_quantity(error_s, 's')}"

    def _timebase(self) -> Outcome:
        first = self.captured[-1]
        span_s = first.points * first.dt_s
        start_s = first.t0_s - 0.2 * span_s
        self._change(points=2 * first.points, start_s=start_s)
        second = self._take(1)
        longer = second.points * second.dt_s > 1.2 * span_s
        placed = math.isclose(second.t0_s, start_s, abs_tol=0.05 * span_s + 2 * second.dt_s)
        # With no delay set, a wrong sign of the delay shows only now.
        if (crossing := self._crossing(second))[0] == "failed":
            return "failed", f"after the record was moved, {crossing[1]}"
        return "works" if longer and placed else "failed", (
            f"asked for {2 * first.points} points from {format_quantity(start_s, 's')}, got "
            f"{second.points} from {format_quantity(second.t0_s, 's')}"
        )

    def _full_batch(self) -> Outcome:
        """Links that pass small blocks can fail on large ones."""
        segmented, found = self._driver.is_segmented(), self._found
        points = min(found.points or 0, _MOST_POINTS if segmented else _LONGEST_SINGLE_POINTS)
        self._change(reference=None, points=points, sample_rate_hz=found.sample_rate_hz)
        began_s = self._driver.link.now_s()
        shots = self._scope.acquire(
            _FULL_SHOTS if segmented else 1, trigger_timeout_s=self._trigger_timeout_s
        )
        took_s = self._driver.link.now_s() - began_s
        self.captured.append(shots)
        size = format_quantity(shots.codes.nbytes, "B", 3)
        return "works", f"{len(shots)} × {shots.points} points, {size}, in {took_s:.2g} s"


def _volts(value: float | None) -> str:
    return "unknown" if value is None else format_quantity(value, "V", 3)
