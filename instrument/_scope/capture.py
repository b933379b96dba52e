"""One batch of shots: wait, fetch, screen and label."""

import math
from dataclasses import asdict, replace

import numpy as np

from apdbench.analysis._core import Finding, InputError, Shots, concatenate
from apdbench.instrument._drivers import Driver
from apdbench.instrument._link import Recovery, TimebaseSetup, TransientError, mark_simulated, tidy
from apdbench.instrument._scope.screening import RepeatGuard, checked_scale
from apdbench.instrument._scope.setup import Setup, read_setup
from apdbench.instrument._scope.timeline import Timeline
from apdbench.instrument._scope.waiting import BATCH_S, TriggerWait

# Long enough that arming costs little, and short enough that a window still seems alive.
_READ_S = 2.0
_FIRST_SETTLING_S, _LONGEST_SETTLING_S = 0.02, 0.5
_NO_OFFSETS = Finding(
    "the scope gives no sub-sample trigger offsets, so delays after the trigger may scatter by up "
    "to a sample: for the best timing, capture a reference channel",
    "no-trigger-offsets",
    setting="reference",
)


class Capturer:
    def __init__(self, driver: Driver, recovery: Recovery) -> None:
        self._timeline = Timeline()
        self._driver = driver
        self._recovery = recovery
        self._wait = TriggerWait(driver)
        self._repeats = RepeatGuard()
        self._settling_s = 0.0
        self._readable: int | None = None
        self._has_read_memory = False

    def start_afresh(self) -> None:
        """Call when the scope's settings have changed."""
        self._timeline.starts_s.clear()
        self._has_read_memory = False

    def batch(
        self, channels: tuple[int, ...], shots: int, timeout_s: float
    ) -> tuple[Shots | None, Setup]:
        """The shots, or None if no trigger came, and the set-up that they were taken with."""
        link = self._driver.link
        captures: list[list[Shots]] = []
        began_s = None
        try:
            while capture := self._capture(channels, shots - len(captures), timeout_s):
                began_s = link.now_s() if began_s is None else began_s
                captures.append(capture)
                # Only single shots are gathered: segments are a batch already.
                is_batch = len(capture[0]) > 1 or len(captures) == shots
                if is_batch or link.now_s() - began_s > BATCH_S:
                    break
            # Read for each batch, because someone may have turned a knob.
            setup = read_setup(self._driver, channels)
            return self._labelled(captures, setup) if captures else (None, setup)
        except TransientError:
            self._recovery.count(dropped_batches=1)
            raise

    def _capture(self, channels: tuple[int, ...], shots: int, timeout_s: float) -> list[Shots]:
        for second_try in (False, True):
            comparable, self._has_read_memory = self._has_read_memory, False
            if not (count := self._wait.capture(min(shots, self._readable or shots), timeout_s)):
                return []
            finished_at_s = self._driver.link.now_s()
            fetched = self._fetch(channels, count)
            differs, self._has_read_memory = self._repeats.check(fetched), True
            # A record that may be old is kept only if it differs from one read before it, or
            # is quiet and comes a second time.
            if self._driver.surely_fresh() or (comparable and differs) or second_try:
                break
        return self._without_holes(self._timed(fetched, finished_at_s))

    def _fetch(self, channels: tuple[int, ...], count: int) -> list[Shots]:
        self._driver.link.pause(self._settling_s)
        try:
            fetched = self._fetch_in_time(channels, count)
            if self._driver.running():
                raise TransientError("the scope ran on while its record was being read")
        except TransientError:
            # Some scopes report a capture as done before its data are ready.
            longer_s = max(4 * self._settling_s, _FIRST_SETTLING_S)
            self._settling_s = min(longer_s, _LONGEST_SETTLING_S)
            raise
        self._settling_s = 0.9 * self._settling_s if self._settling_s > 1e-3 else 0.0
        return fetched

    def _fetch_in_time(self, channels: tuple[int, ...], count: int) -> list[Shots]:
        """The first channel finds how many segments there is time for; later captures take that."""
        budget, link = self._driver.budget, self._driver.link
        budget.seconds, budget.cut_to, began_s = _READ_S / len(channels), None, link.now_s()
        fetched = [self._fetch_channel(channels[0], count)]
        budget.seconds = math.inf
        fetched += [self._fetch_channel(channel, len(fetched[0])) for channel in channels[1:]]
        if budget.cut_to:
            self._readable = budget.cut_to
        elif count == self._readable and link.now_s() - began_s < _READ_S / 4:
            self._readable = 2 * count
        return fetched

    def _timed(self, fetched: list[Shots], finished_at_s: float) -> list[Shots]:
        stamped = len(fetched[0]) == 1 or fetched[0].timestamps_s is not None
        stamps = self._timeline.stamps(fetched[0], finished_at_s) if stamped else None
        return [
            replace(self._timeline.on_common_axis(shots), timestamps_s=stamps) for shots in fetched
        ]

    def _without_holes(self, fetched: list[Shots]) -> list[Shots]:
        hole_code, count = self._driver.hole_code, len(fetched[0])
        if hole_code is None:
            return fetched
        if (whole := ~np.hstack([each.codes == hole_code for each in fetched]).any(axis=1)).all():
            return fetched
        fault = f"{count - whole.sum()} of {count} shots had missing samples"
        if not whole.any():
            raise TransientError(fault)
        self._recovery.count(fault, dropped_shots=int(count - whole.sum()))
        return [shots[np.flatnonzero(whole)] for shots in fetched]

    def _fetch_channel(self, channel: int, count: int) -> Shots:
        try:
            shots = self._driver.fetch(channel, count)
        except InputError as error:
            raise TransientError(f"CH{channel} gave an unusable record ({error})") from error
        count = self._driver.budget.cut_to or count
        if len(shots) != count or shots.points < 2:
            raise TransientError(
                f"CH{channel} gave {len(shots)} of {count} shots, with {shots.points} points each"
            )
        return replace(shots, channel=f"CH{channel}")

    def _labelled(self, captures: list[list[Shots]], setup: Setup) -> tuple[Shots, Setup]:
        channels = []
        for parts, input_setup in zip(
            zip(*captures, strict=True), setup.inputs.values(), strict=True
        ):
            if not all(_alike(part, parts[0]) for part in parts):
                raise TransientError("the scope's settings changed during a batch")
            channels.append(checked_scale(concatenate(parts), input_setup))
        signal = channels[0]
        if signal.start_offsets_s is None and len(channels) == 1:
            self._driver.warn(_NO_OFFSETS)
        rate_hz = tidy(1 / signal.dt_s)
        setup = replace(setup, timebase=TimebaseSetup(rate_hz, signal.points, signal.t0_s))
        resource = self._driver.link.transport.resource
        source = mark_simulated({**asdict(self._driver.identity), "resource": resource})
        signal, *reference = (
            replace(shots, settings=source | setup.describe(channel))
            for shots, channel in zip(channels, setup.inputs, strict=True)
        )
        return replace(signal, reference=reference[0] if reference else None), setup


def _alike(one: Shots, other: Shots) -> bool:
    return (
        (one.points, one.scale, one.offset) == (other.points, other.scale, other.offset)
        and math.isclose(one.dt_s, other.dt_s, rel_tol=1e-6)
        and abs(one.t0_s - other.t0_s) <= 2 * one.dt_s
    )
