"""Applying settings through a driver, and reading back what the scope accepted."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from apdbench.analysis._core import format_quantity
from apdbench.instrument._drivers import Driver
from apdbench.instrument._link import (
    InputSetup,
    InstrumentError,
    ScopeSettings,
    TimebaseSetup,
    TriggerSetup,
    tidy,
)

_EXACT = ("fifty_ohm", "trigger_source", "trigger_slope")
_UNITS = {"v": "V", "hz": "S/s", "s": "s", "points": ""}
_ROUNDING = 0.05


@dataclass(frozen=True)
class Setup:
    """Everything read from the scope. The APD's input comes first."""

    inputs: dict[int, InputSetup]
    timebase: TimebaseSetup
    trigger: TriggerSetup

    def settings(self) -> ScopeSettings:
        (channel, signal), *others = self.inputs.items()
        impedances = {each.impedance_ohm for each in self.inputs.values()}
        known = len(impedances) == 1 and None not in impedances
        settings = ScopeSettings(
            channel=channel,
            range_v=signal.range_v,
            offset_v=signal.offset_v,
            fifty_ohm=impedances == {50.0} if known else None,
            trigger_source=self.trigger.source,
            trigger_level_v=self.trigger.level_v,
            trigger_slope=self.trigger.slope,
            **asdict(self.timebase),
        )
        for reference, setup in others:
            settings = replace(
                settings,
                reference=reference,
                reference_range_v=setup.range_v,
                reference_offset_v=setup.offset_v,
            )
        return settings

    def describe(self, channel: int) -> dict[str, Any]:
        """The settings that go with one channel's shots."""
        trigger = {f"trigger_{name}": value for name, value in asdict(self.trigger).items()}
        return {**asdict(self.inputs[channel]), **asdict(self.timebase), **trigger}


def read_setup(driver: Driver, channels: tuple[int, ...]) -> Setup:
    inputs = {channel: driver.read_input(channel) for channel in channels}
    timebase = driver.read_timebase()
    timebase = replace(timebase, start_s=tidy(timebase.start_s))
    return Setup(inputs, timebase, driver.read_trigger())


def apply_settings(driver: Driver, asked: ScopeSettings, present: ScopeSettings) -> Setup:
    # Reading first lets the panel remember the settings that the changes will disturb.
    before = read_setup(driver, asked.channels)
    driver.stop()
    driver.errors()
    driver.set_input(asked.channel, asked.range_v, asked.offset_v, asked.fifty_ohm)
    if asked.reference is not None:
        driver.set_input(
            asked.reference, asked.reference_range_v, asked.reference_offset_v, asked.fifty_ohm
        )
    _apply_timebase(driver, asked, present, before.timebase)

    trigger = TriggerSetup(asked.trigger_source, asked.trigger_level_v, asked.trigger_slope)
    if trigger.level_v is None and trigger.source in (None, before.trigger.source):
        # A narrower range drags the trigger level along.
        moved = driver.read_trigger().level_v != before.trigger.level_v
        trigger = replace(trigger, level_v=before.trigger.level_v if moved else None)
    if trigger != TriggerSetup():
        driver.set_trigger(trigger)
    return read_setup(driver, asked.channels)


def _apply_timebase(
    driver: Driver, asked: ScopeSettings, present: ScopeSettings, panel: TimebaseSetup
) -> None:
    # A record can be a little longer than the panel says, so settings that were read back
    # from one must not count as a change.
    def changes(name: str) -> bool:
        value = getattr(asked, name)
        return value is not None and not any(
            math.isclose(value, getattr(known, name), rel_tol=1e-6) for known in (present, panel)
        )

    resample = changes("sample_rate_hz") or changes("points")
    if resample:
        rate_hz = asked.sample_rate_hz or panel.sample_rate_hz
        driver.set_sampling(rate_hz, asked.points or max(2, round(panel.span_s * rate_hz)))
    if asked.start_s is not None and (resample or changes("start_s")):
        driver.set_start(asked.start_s)


def differences(asked: ScopeSettings, setup: Setup, name: str) -> list[str]:
    """Warnings for numbers that the scope changed by much. A refused choice is an error."""
    accepted = setup.settings()
    sizes = {
        "offset_v": accepted.range_v,
        "reference_offset_v": accepted.reference_range_v,
        "trigger_level_v": accepted.range_v,
        "start_s": setup.timebase.span_s,
    }
    warnings = []
    for field, wanted in asdict(asked).items():
        got = getattr(accepted, field)
        if wanted is None or got == wanted:
            continue
        if field in _EXACT:
            step = (
                "Use a 50 Ω feed-through if the model has no such input"
                if field == "fifty_ohm" and wanted
                else "Set it on the front panel"
            )
            raise InstrumentError(f"{name} did not take {field} = {wanted}. {step}")
        if got is None or abs(got - wanted) > _ROUNDING * (sizes.get(field) or abs(wanted)):
            unit = _UNITS[field.rpartition("_")[2]]
            shown = "unknown" if got is None else format_quantity(got, unit)
            warnings.append(f"{field} is {shown}; {format_quantity(wanted, unit)} was asked for")
    return warnings
