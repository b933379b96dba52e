"""A recipe, and its tables for the bench."""

from collections import Counter
from datetime import date, time
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import AfterValidator, BeforeValidator, field_validator, model_validator

from apdbench._experiment import is_simulated
from apdbench._recipe.fields import (
    Command,
    ErrorQuery,
    Query,
    RecipeTable,
    Seconds,
    Timeout,
    Volts,
    Wait,
    Whole,
    between,
    choice,
    quantity,
    read_quantity,
)
from apdbench._recipe.step_schema import UNITS, Capturing, ControlName, Step, read_step
from apdbench.analysis._core import Facts, GainLawName, format_quantity
from apdbench.instrument._controls import Template, exact
from apdbench.instrument._link import ScopeSettings

VERSION = 1
_MOST_RAMP_STEPS = 100_000
_TITLE = "APD bench run"
Number = Annotated[float, quantity()]


def _address(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError('give a VISA address, like "TCPIP::scope.example::INSTR"')
    return text.strip()


def _real_address(text: str) -> str:
    if is_simulated(text):
        raise ValueError("give the real instrument's address: a simulated run replaces it")
    return _address(text)


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float | date | time) else value


class Instrument(RecipeTable):
    resource: Annotated[str, AfterValidator(_address)]
    visa_library: str = ""
    timeout_s: Timeout = 5.0
    trigger_timeout_s: Timeout = 5.0


class Simulator(RecipeTable):
    model: str = "keysight"
    preset: str = "silicon"
    seed: Annotated[int, between(0, 2**63)] = 0
    faults: list[str] = []  # noqa: RUF012
    parameters: dict[str, Any] = {}  # noqa: RUF012


class Scope(RecipeTable):
    channel: Any = 1
    reference: Any = None
    range_v: Volts | None = None
    offset_v: Volts | None = None
    reference_range_v: Volts | None = None
    reference_offset_v: Volts | None = None
    fifty_ohm: bool | None = None
    sample_rate_hz: Annotated[float, quantity("S/s")] | None = None
    points: Whole | None = None
    start_s: Seconds | None = None
    trigger_source: Any = None
    trigger_level_v: Volts | None = None
    trigger_slope: str | None = None
    auto_range: bool = False

    @property
    def settings(self) -> ScopeSettings:
        return ScopeSettings(**self.model_dump(exclude={"auto_range"}))

    @model_validator(mode="after")
    def _accepted(self) -> Self:
        _ = self.settings
        return self


class Receiver(RecipeTable):
    transimpedance_ohm: Annotated[float, quantity("Ω")] | None = None
    bandwidth_hz: Annotated[float, quantity("Hz")] | None = None
    gain_model: GainLawName | None = None
    ionization_ratio: Number | None = None
    gain: Number | None = None
    excess_noise: Number | None = None
    energy_jitter: Number | None = None
    pulse_energy_j: Annotated[float, quantity("J")] | None = None
    wavelength_m: Annotated[float, quantity("m")] | None = None
    quantum_efficiency: Number | None = None

    @field_validator("gain_model", mode="before")
    @classmethod
    def _known_law(cls, name: Any) -> str:
        return choice(name, get_args(GainLawName), "gain model")

    @model_validator(mode="after")
    def _possible(self) -> Self:
        Facts(**self.model_dump(), pfa=1e-6, detection_probability=0.9)
        return self


class Auxiliary(RecipeTable):
    settle_s: Wait = 0.0
    error_query: ErrorQuery = "SYST:ERR?"
    restore_timeout_s: Timeout = 30.0


class Shutter(Auxiliary):
    resource: Annotated[str, AfterValidator(_real_address)]
    open_command: Command
    close_command: Command


class Control(Auxiliary):
    """A setting that can do harm. With no ``resource``, the operator makes it by hand."""

    name: ClassVar[ControlName]

    min: float
    max: float
    max_step: float
    safe: float
    value: float | None = None
    resource: Annotated[str, AfterValidator(_real_address)] | None = None
    command: Command | None = None
    query: Query | None = None
    instrument_unit: float = 1.0
    tolerance: float | None = None
    step_wait_s: Wait = 0.1

    @field_validator("min", "max", "max_step", "safe", "value", "tolerance", mode="before")
    @classmethod
    def _in_unit(cls, given: Any) -> float:
        return read_quantity(given, UNITS[cls.name])

    @field_validator("instrument_unit", mode="before")
    @classmethod
    def _size_of(cls, given: Any) -> float:
        unit = UNITS[cls.name]
        if not (isinstance(given, str) and given.endswith(unit) and given.isalpha()):
            raise ValueError(f'write the unit that the instrument counts in, like "m{unit}"')
        return read_quantity(f"1{given}", unit)

    @property
    def template(self) -> Template:
        return Template.parse(self.command or "{value}", self.instrument_unit)

    def show(self, value: float) -> str:
        return format_quantity(value, UNITS[self.name], 9)

    def refusal(self, value: float) -> str | None:
        """Why the control may not be set to ``value``."""
        if not self.min <= value <= self.max:
            return (
                f"{self.show(value)} is outside the limits of [{self.name}], "
                f"{self.show(self.min)} to {self.show(self.max)}"
            )
        if self.template.rounded(exact(value), towards=exact(0.0)) != exact(value):
            return f"the command of [{self.name}] would round {self.show(value)}: add decimals"
        return None

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be under max")
        if (self.resource is None) != (self.command is None) or (self.query and not self.command):
            raise ValueError(
                "give resource and command for an instrument, or neither of them and no query "
                "for a setting that the operator makes"
            )
        span = exact(self.max) - exact(self.min)
        least = max(self.template.resolution, span / _MOST_RAMP_STEPS)
        if exact(self.max_step) < least:
            raise ValueError(f"max_step must be at least {self.show(float(least))}")
        if self.command and not self.query and exact(self.max_step) < span:
            raise ValueError(
                "query is missing: a ramp must start from the instrument's present value, so give "
                'the query that reads it, like "VOLT?"'
            )
        if self.tolerance is not None and not 0 <= self.tolerance <= self.max_step / 2:
            raise ValueError("tolerance must be from 0 to half of max_step")
        for key, value in (("safe", self.safe), ("value", self.value)):
            if value is not None and (refusal := self.refusal(value)):
                raise ValueError(f"{key}: {refusal}")
        return self


class Bias(Control):
    name = "bias"


class Attenuation(Control):
    name = "attenuation"


class Delay(Control):
    name = "delay"


class Recipe(RecipeTable):
    advice: ClassVar[dict[str, str]] = {
        "limits": "write each under its step, like limits.gain = { min = 80, max = 120 }",
        **{
            key: f"move it under [{table.__name__.lower()}]"
            for table in (Instrument, Scope, Receiver)
            for key in table.model_fields
        },
    }

    version: int
    title: Annotated[str, AfterValidator(lambda text: text.strip() or _TITLE)] = _TITLE
    record: dict[str, Annotated[str, BeforeValidator(_as_text)]] = {}  # noqa: RUF012
    instrument: Instrument
    simulator: Simulator = Simulator()
    scope: Scope = Scope()
    receiver: Receiver = Receiver()
    shutter: Shutter | None = None
    bias: Bias | None = None
    attenuation: Attenuation | None = None
    delay: Delay | None = None
    steps: list[Annotated[Step, BeforeValidator(read_step)]]

    @field_validator("steps")
    @classmethod
    def _named(cls, steps: list[Step]) -> list[Step]:
        if not steps:
            raise ValueError("there are none: add [[steps]] tables")
        seen: Counter[str] = Counter()
        named = []
        for step in steps:
            name = "calibration" if step.action == "calibrate" else step.action
            seen[name] += 1
            numbered = name if seen[name] == 1 else f"{name}-{seen[name]}"
            named.append(step.model_copy(update={"name": step.name or numbered}))
        return named

    @property
    def controls(self) -> dict[ControlName, Control]:
        """Those that the recipe has, the bias first."""
        return {name: control for name in UNITS if (control := getattr(self, name)) is not None}

    def settings_of(self, step: Capturing) -> dict[ControlName, float]:
        """The value of each control during a step, where the recipe gives one."""
        values = {
            name: control.value if (own := getattr(step.set, name)) is None else own
            for name, control in self.controls.items()
        }
        return {name: value for name, value in values.items() if value is not None}
