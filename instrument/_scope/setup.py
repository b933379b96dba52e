"""Applying settings through a driver, and reading back what the scope accepted."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from apdbench.analysis._core import Finding, format_quantity, settings_of
from apdbench.instrument._drivers import Driver
from apdbench.instrument._link import (
    InputSetup,
    InstrumentError,
    ScopeSettings,
    TimebaseSetup,
    TriggerSetup,
    tidy,
)

_ROUNDING = 0.05


@dataclass(frozen=True)
class Setup:
    """Everything read from the scope. The APD's input comes first."""

    inputs: dict[int, InputSetup]
    timebase: TimebaseSetup
    trigger: TriggerSetup

    def settings(self) -> ScopeSettings:
        impedances = {each.impedance_ohm for each in self.inputs.values()}
        known = len(impedances) == 1 and None not in impedances
        fields: dict[str, Any] = {"fifty_ohm": impedances == {50.0} if known else None}
        names = (("channel", ""), ("reference", "reference_"))
        for (role, prefix), (channel, setup) in zip(names, self.inputs.items(), strict=False):
            fields |= {role: channel, f"{prefix}range_v": setup.range_v}
            fields[f"{prefix}offset_v"] = setup.offset_v
        return ScopeSettings(**fields, **self._shared())

    def describe(self, channel: int) -> dict[str, Any]:
        """The settings that go with one channel's shots."""
        return asdict(self.inputs[channel]) | self._shared()

    def _shared(self) -> dict[str, Any]:
        trigger = {f"trigger_{name}": value for name, value in asdict(self.trigger).items()}
        return asdict(self.timebase) | trigger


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


def differences(asked: ScopeSettings, setup: Setup, name: str) -> list[Finding]:
    """Warnings for numbers that the scope changed by much. A refused choice is an error."""
    accepted = setup.settings()
    sizes = {
        "offset_v": accepted.range_v,
        "reference_offset_v": accepted.reference_range_v,
        "trigger_level_v": accepted.range_v,
        "start_s": setup.timebase.span_s,
    }
    warnings = []
    for field, setting in settings_of(ScopeSettings).items():
        wanted, got = getattr(asked, field), getattr(accepted, field)
        if wanted is None or got == wanted:
            continue
        if setting.unit is None:
            step = "Set it on the front panel"
            if field == "fifty_ohm" and wanted:
                step = "Use a 50 Ω feed-through if the model has no such input"
            text = f"{name} did not take {field} = {wanted}. {step}"
            raise InstrumentError(text, code="setting-refused", setting=field)
        if got is None or abs(got - wanted) > _ROUNDING * (sizes.get(field) or abs(wanted)):
            shown = "unknown" if got is None else format_quantity(got, setting.unit)
            text = f"{field} is {shown}; {format_quantity(wanted, setting.unit)} was asked for"
            warnings.append(Finding(text, "setting-rounded", field, asked=wanted, accepted=got))
    return warnings
