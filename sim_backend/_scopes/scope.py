"""What all the scopes share: run state, the record in memory, and faults of acquisition."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from apdbench.sim_backend._faults import Faults
from apdbench.sim_backend._scopes import limits
from apdbench.sim_backend._scopes.capture import (
    EXTERNAL,
    Phase,
    SimulatedCapture,
    Timebase,
    Trigger,
)
from apdbench.sim_backend._scopes.panel import CHANNELS, FrontPanel
from apdbench.sim_backend._scpi import Busy, Call, Command, MessageUnit, Role, ScpiError, block
from apdbench.sim_backend._world import Stream, World

_SLOW_ARM_POLLS, _SLOW_ARM_S = 2, 0.1
_NEEDED_PAUSE_S, _SLOW_SEGMENT_S = 0.004, 0.3
_PREAMBLE_FIELDS = "XINCrement XORigin XREFerence YINCrement YORigin YREFerence"


class SimulatedScope(FrontPanel):
    """A scope is stopped, ``running`` on its own, or ``armed`` for one capture.

    That capture is made as soon as there is a trigger, but the first status poll still finds the
    scope waiting, as it would find a real one.
    """

    phase: Phase = "reported"
    _busy_until_s = _deaf_until_s = 0.0

    def __init__(self, world: World, faults: Faults, *, ready: bool) -> None:
        self.world = world
        self.capture: SimulatedCapture | None = None
        self.running, self.armed = True, False
        self.armed_latch = self.done_latch = False
        self._looks_armed = self._may_auto_trigger = False
        self._slow_arm: tuple[int, float] | None = None
        super().__init__(faults)
        self.reset()
        if ready:
            self.set_up_for(world.setup)

    def reset(self) -> None:
        super().reset()
        self.capture = None
        self.run()

    def timebase(self) -> Timebase:
        raise NotImplementedError

    def segments(self) -> int:
        return int(self.get("segments")) if self.get("segmented") else 1

    def averages(self) -> int:
        return int(self.get("averages")) if self.get("type").upper().startswith("AVE") else 1

    # Run state

    def run(self) -> None:
        self.running, self.armed, self._outdated = True, False, True
        self._looks_armed, self._slow_arm = False, None

    def stop(self) -> None:
        self._progress()
        self._free_run()
        self.running = self.armed = self._looks_armed = False
        self._slow_arm = None

    def arm(self, *, may_auto_trigger: bool = False) -> None:
        self._may_auto_trigger = may_auto_trigger
        if self.capture and not self.running and self.faults.strikes("stale-record"):
            return
        if self.faults.strikes("slow-arm"):
            self._slow_arm = (_SLOW_ARM_POLLS, time.monotonic() + _SLOW_ARM_S)
        else:
            self._begin()

    def _begin(self) -> None:
        self.running, self.capture, self._slow_arm = False, None, None
        self.armed = self.armed_latch = self._looks_armed = True
        # These begin only between captures.
        for fault in ("no-trigger", "wrong-scale", "short-page"):
            self.faults.strikes(fault)
        self._progress()

    def force_trigger(self) -> None:
        if self.armed:
            self._finish(Trigger(EXTERNAL, 1e9, rising=True))

    def waiting(self) -> bool:
        """A status poll: whether the scope shows that it waits for a trigger."""
        if self._slow_arm:
            polls, until = self._slow_arm
            self._slow_arm = (polls - 1, until if polls else 0.0)
        self._progress()
        looked_armed, self._looks_armed = self._looks_armed, False
        return self.armed or looked_armed

    def status_word(self, waiting: str, stopped: str, triggered: str, auto: str) -> str:
        """A status poll, answered in a dialect's words."""
        if self.waiting():
            return waiting
        if not self.running:
            return stopped
        return triggered if self.is_triggered() else auto if self._auto() else waiting

    def take_state_changes(self) -> int:
        """The INR register: bit 0 is a new record, bit 13 is armed. Reading clears it."""
        waiting = self.waiting()
        done = (self.done_latch and not waiting) or (self.running and self.is_triggered())
        changes = 8192 * (self.armed_latch or self.running) + done
        self.armed_latch, self.done_latch = False, self.done_latch and waiting
        return changes

    def clear_status(self) -> None:
        super().clear_status()
        self.armed_latch = self.done_latch = False

    def wait_for_capture(self) -> None:
        if self._slow_arm:
            self._begin()
        self._progress()
        if self.armed:
            raise Busy
        self._looks_armed = False

    def trigger(self) -> Trigger:
        source, level_v = self.get("trigger.source"), self.get("trigger.level")
        gain = self.input(source).gain if source in CHANNELS else 1.0
        if self.faults.holds("no-trigger") or self.get("trigger.type") not in ("EDGE", "ANEDge"):
            return Trigger(EXTERNAL, 1e9, rising=True)
        return Trigger(source, level_v / gain, self.get("trigger.rising") == (gain > 0))

    def is_triggered(self) -> bool:
        return self.trigger().fires_on(self.world.setup) is not None

    def _progress(self) -> None:
        if self._slow_arm and time.monotonic() >= self._slow_arm[1]:
            self._begin()
        if self.armed and (self.is_triggered() or (self._may_auto_trigger and self._auto())):
            self._finish(self.trigger())

    def _auto(self) -> bool:
        return bool(self.settings["mode"] == "AUTO")

    def _finish(self, trigger: Trigger) -> None:
        self._take("capture", trigger)
        self.armed, self.done_latch = False, True
        if self.capture and self.faults.strikes("empty-block"):
            self.capture.empty()

    def _free_run(self) -> None:
        if self.running and self._outdated and (self._auto() or self.is_triggered()):
            self._take("free-run", self.trigger())

    def _take(self, stream: Stream, trigger: Trigger) -> None:
        timebase, segments = self.timebase(), self.segments()
        room = limits.MEMORY_POINTS // (segments * timebase.points)
        self.capture = SimulatedCapture(
            self.world,
            stream,
            timebase=timebase,
            inputs={n: self.input(n) for n in self.channels_on()},
            trigger=trigger,
            segments=segments,
            averages=max(1, min(self.averages(), room)),
            phase=self.phase,
        )
        self.settings["wire.segment"], self._outdated = segments, False

    # Read-out

    def captured(self) -> int:
        """How many segments the memory holds."""
        self._progress()
        self._free_run()
        return self.capture.segments if self.capture else 0

    def record(self, channel: int | None = None) -> SimulatedCapture:
        """The memory's contents, which must include ``channel``. A running scope moves on."""
        if not self.captured() or not self.capture:
            raise ScpiError(-230)
        if channel is not None and channel not in self.capture.inputs:
            raise ScpiError(-221)
        return self.capture

    def put(self, key: str, value: Any) -> None:
        if key == "wire.segment" and self.faults.strikes("slow-segments"):
            self._busy_until_s = time.perf_counter() + _SLOW_SEGMENT_S
        super().put(key, value)

    def segment(self) -> int:
        """The selected segment's index from 0."""
        return int(min(self.record().segments, self.get("wire.segment"))) - 1

    def data_block(self, *payloads: bytes) -> bytes:
        """Samples as a block, or as several joined by semicolons."""
        if self.faults.strikes("early-done"):
            payloads = (b"",)
        if self.faults.strikes("linefeed-data"):
            payloads = tuple(payload and payload[:-1] + b"\n" for payload in payloads)
        return b";".join(block(payload, self.block_digits) for payload in payloads)

    def preamble_queries(self, fields: Callable[[], list[float]]) -> None:
        """The ten-field preamble of Keysight and Rigol, whole and field by field."""

        def show(part: slice, _: Call) -> str:
            whole, number = self.show_whole, self.show_number
            return ",".join(whole(f) if isinstance(f, int) else number(f) for f in fields()[part])

        self.query("WAVeform:PREamble", partial(show, slice(None)), "preamble")
        for index, name in enumerate(_PREAMBLE_FIELDS.split(), start=4):
            self.query(f"WAVeform:{name}", partial(show, slice(index, index + 1)))

    def execute(self, header: str, unit: MessageUnit) -> tuple[bytes | None, Role]:
        now_s = time.perf_counter()
        if now_s < self._busy_until_s:
            raise Busy
        if self.faults.strikes("needs-pauses"):
            if now_s < self._deaf_until_s:
                raise ScpiError(-410)
            self._deaf_until_s = 0.0 if header.endswith("?") else now_s + _NEEDED_PAUSE_S
        answer, role = super().execute(header, unit)
        if role == "waveform":
            self._outdated = True
            if not self.running and self.faults.strikes("keeps-running"):
                self.run()
        return answer, role

    def long_header(self, command: Command, n: int) -> str:
        """The first spelling of a command, in full."""
        first = command.spelling.partition("|")[0].replace("#", str(n)).upper()
        return first.replace("[", "").replace("]", "")
