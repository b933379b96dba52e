"""What all the scopes share: settings, run state and faults of acquisition."""

import json
import time
import zlib
from collections.abc import Mapping
from typing import Any, ClassVar

from apdbench.sim_backend._faults import Faults
from apdbench.sim_backend._scopes._capture import (
    APD,
    EXTERNAL,
    REFERENCE,
    Capture,
    Input,
    Phase,
    Timebase,
    Trigger,
)
from apdbench.sim_backend._scopes._steps import significant, step_above
from apdbench.sim_backend._scpi._instrument import Busy, Call, Command, Instrument, Role
from apdbench.sim_backend._scpi._syntax import ScpiError, Unit, block
from apdbench.sim_backend._world import Stream, World

CHANNELS = (1, 2, 3, 4)
VOLTS = (-100.0, 100.0)
SECONDS = (-1.0, 1.0)
TIME_SCALES = (2e-10, 0.1)
# Less than the real ones hold, so that no single reply takes long to compute.
MEMORY_POINTS = 10_000_000
MOST_SEGMENTS = 5000

_SLOW_ARM_POLLS, _SLOW_ARM_S = 2, 0.1
_POWER_ON: dict[str, Any] = {
    "ch#.on": False,
    "ch1.on": True,
    "ch#.scale": 1.0,
    "ch#.offset": 0.0,
    "ch#.position": 0.0,
    "ch#.fifty": False,
    "ch#.coupling": "DC",
    "ch#.probe": 1.0,
    "ch#.invert": False,
    "ch#.level": 0.0,
    "ch0.level": 0.0,
    "ch-1.level": 0.0,
    "time.scale": 1e-6,
    "time.position": 0.0,
    "trigger.type": "EDGE",
    "trigger.source": 1,
    "trigger.rising": True,
    "trigger.auto": True,
    "averaging": False,
    "averages": 8,
    "segmented": False,
    "segments": 2,
    "wire.source": 1,
    "wire.width": 1,
    "wire.segment": 1,
}


class Scope(Instrument):
    """Keys that start with ``wire.`` govern transfers, and are no part of a saved set-up.

    ``ch0.level`` is the external trigger's level. A scope is stopped, ``running`` on its own, or
    ``armed`` for one capture. That capture is made as soon as there is a trigger, but the first
    status poll still finds the scope waiting, as it would find a real one.
    """

    power_on: ClassVar[Mapping[str, Any]] = {}
    ready: ClassVar[Mapping[str, Any]] = {}
    bits = 8
    divisions = 8
    words_per_division = 8192.0
    offset_sign = 1
    phase: Phase = "reported"
    block_digits: int | None = 9
    has_fifty_ohm = True

    def __init__(self, world: World, faults: Faults, *, ready: bool) -> None:
        self.world = world
        self.capture: Capture | None = None
        self.running, self.armed = True, False
        self.armed_latch = self.done_latch = False
        self._looks_armed = self._outdated = self._may_auto_trigger = False
        self._slow_arm: tuple[int, float] | None = None
        self._slots: dict[int, bytes] = {}
        super().__init__(faults)
        self.reset()
        if ready:
            self._set_up_for_bench()

    def timebase(self) -> Timebase:
        raise NotImplementedError

    def define(self) -> None:
        super().define()
        self.query("*OPT", lambda _: "0")
        self.add("*SAV", lambda call: self.save_slot(call.text))
        self.add("*RCL", lambda call: self.recall_slot(call.text))

    # Settings

    def reset(self) -> None:
        for key, value in {**_POWER_ON, **self.power_on}.items():
            self.settings |= {key.replace("#", str(n)): value for n in CHANNELS}
        self.capture = None
        self.run()

    def _set_up_for_bench(self) -> None:
        setup = self.world.setup
        spans_v = {APD: setup.span_v()}
        spans_v[REFERENCE] = (0.0, setup.bench.reference_v * (1.1 + 4 * setup.bench.energy_jitter))
        for n, (low_v, high_v) in spans_v.items():
            scale_v = step_above(max((high_v - low_v) / self.divisions, 1e-3))
            self.settings |= {f"ch{n}.on": True, f"ch{n}.fifty": self.has_fifty_ohm}
            self.settings[f"ch{n}.scale"] = scale_v
            self.settings[f"ch{n}.offset"] = significant(self.offset_sign * (high_v + low_v) / 2)
        self.settings |= {"trigger.source": EXTERNAL, "trigger.auto": False, "ch0.level": 1.0}
        self.settings |= {"ch2.level": setup.bench.reference_v / 2, **self.ready}
        self.settings["time.position"] += significant(setup.bench.delay_s - 50e-9)

    def _actual(self, key: str) -> str:
        return f"ch{self.settings['trigger.source']}.level" if key == "trigger.level" else key

    def get(self, key: str) -> Any:
        if key.endswith(".range"):
            across = 10 if key == "time.range" else self.divisions
            return across * self.get(key.replace("range", "scale"))
        return self.settings[self._actual(key)]

    def put(self, key: str, value: Any) -> None:
        owner, _, name = key.partition(".")
        if key == "wire.width" and self.faults.strikes("width-ignored"):
            return
        if name == "range":
            across = 10 if owner == "time" else self.divisions
            return self.put(f"{owner}.scale", value / across)
        if name == "probe":
            for scaled in ("scale", "offset", "level"):
                self.settings[f"{owner}.{scaled}"] *= value / self.get(key)
        elif name == "scale" and owner != "time":
            most_v = 1.0 if self.get(f"{owner}.fifty") else 10.0
            probe = self.get(f"{owner}.probe")
            value = significant(min(max(value / probe, 1e-3), most_v) * probe)
        self.settings[self._actual(key)] = value
        self._outdated |= owner != "wire"

    def panel(self) -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if not key.startswith("wire.")}

    def saved_setup(self) -> bytes:
        text = json.dumps([self.identity, self.panel()], indent=0).encode()
        return b"%08x" % zlib.crc32(text) + text

    def restore_setup(self, saved: bytes) -> None:
        if saved[:8] != b"%08x" % zlib.crc32(saved[8:]) or self.identity.encode() not in saved:
            raise ScpiError(-161)
        self.settings |= json.loads(saved[8:])[1]
        self._outdated = True

    def setup_as_block(self, spelling: str) -> None:
        def restore(call: Call) -> None:
            if len(call.arguments) != 1 or isinstance(call.arguments[0], str):
                raise ScpiError(-161)
            self.restore_setup(call.arguments[0])

        self.add(spelling, restore, lambda _: block(self.saved_setup(), self.block_digits))

    def save_slot(self, slot: str) -> None:
        self._slots[round(self.parse_within(slot, (0, 99)))] = self.saved_setup()

    def recall_slot(self, slot: str) -> None:
        self.restore_setup(self._slots.get(round(self.parse_within(slot, (0, 99))), b""))

    def channel_choice(self, spelling: str, key: str, prefix: str, **others: int) -> None:
        self.choice(spelling, key, {f"{prefix}{n}": n for n in CHANNELS} | others)

    def channels_on(self) -> list[int]:
        return [n for n in CHANNELS if self.get(f"ch{n}.on")]

    def input(self, n: int) -> Input:
        scale_v, offset_v = self.get(f"ch{n}.scale"), self.offset_sign * self.get(f"ch{n}.offset")
        # The sources are back-terminated, so 1 MΩ doubles them. A scope with no 50 Ω input is
        # given feed-through terminators.
        gain = 2 if self.has_fifty_ohm and not self.get(f"ch{n}.fifty") else 1
        return Input(
            scale_v=scale_v,
            centre_v=offset_v - scale_v * self.get(f"ch{n}.position"),
            volts_per_word=scale_v / self.words_per_division,
            bits=self.bits,
            gain=gain * self.get(f"ch{n}.probe") * (-1 if self.get(f"ch{n}.invert") else 1),
            coupling=self.get(f"ch{n}.coupling"),
        )

    def segments(self) -> int:
        return int(self.get("segments")) if self.get("segmented") else 1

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
        return bool(self.get("trigger.auto"))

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
        averages = self.get("averages") if self.get("averaging") else 1
        self.capture = Capture(
            self.world,
            stream,
            timebase=timebase,
            inputs={n: self.input(n) for n in self.channels_on()},
            trigger=trigger,
            segments=segments,
            averages=max(1, min(averages, MEMORY_POINTS // (segments * timebase.points))),
            phase=self.phase,
        )
        self.settings["wire.segment"], self._outdated = segments, False

    # Read-out

    def captured(self) -> int:
        """How many segments the memory holds."""
        self._progress()
        self._free_run()
        return self.capture.segments if self.capture else 0

    def record(self, channel: int | None = None) -> Capture:
        """The memory's contents, which must include ``channel``. A running scope moves on."""
        if not self.captured() or not self.capture:
            raise ScpiError(-230)
        if channel is not None and channel not in self.capture.inputs:
            raise ScpiError(-221)
        return self.capture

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

    def execute(self, header: str, unit: Unit) -> tuple[bytes | None, Role]:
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
