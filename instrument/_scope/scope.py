"""An oscilloscope: configure it, take batches of shots, and leave it as it was found."""

import atexit
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from numbers import Integral
from threading import Event, RLock
from typing import Self, TypeVar

from apdbench.analysis._core import (
    USUAL_TIMEOUT_S,
    Finding,
    InputError,
    Shots,
    as_finding,
    format_quantity,
)
from apdbench.instrument._drivers import Driver
from apdbench.instrument._link import (
    CancelledError,
    Identity,
    InputSetup,
    InstrumentError,
    LinkHealth,
    LinkLostError,
    NoTriggerError,
    Recovery,
    ScopeSettings,
    checked_seconds,
)
from apdbench.instrument._scope.capture import Capturer
from apdbench.instrument._scope.finding import find_pulse
from apdbench.instrument._scope.ranging import auto_range, coarse_noise_warning
from apdbench.instrument._scope.setup import Setup, apply_settings, differences, read_setup

_T = TypeVar("_T")
_LOG = logging.getLogger("apdbench")
_BATCH_SAMPLES = 8_000_000
# A guessed trigger is given up sooner: this still catches a laser at 2 Hz.
_GUESS_TIMEOUT_S = 0.6


class Scope:
    """An open oscilloscope, from ``open_scope``. Calls from several threads take turns."""

    def __init__(self, recovery: Recovery, driver: Driver) -> None:
        self._recovery = recovery
        self._driver = driver
        self._capturer = Capturer(driver, recovery)
        self._lock = RLock()
        self._closed = self._configured = self._trigger_chosen = False
        self._was_running = True
        atexit.register(self.close)
        try:
            self._was_running = self._run(driver.running) is not False
            self._run(driver.prepare)
            self._setup = self._run(lambda: read_setup(driver, (1,)))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def identity(self) -> Identity:
        return self._driver.identity

    @property
    def settings(self) -> ScopeSettings:
        """The set-up as last read from the scope."""
        return self._setup.settings()

    @property
    def health(self) -> LinkHealth:
        """Counts of the faults survived so far. Any thread may read it at any time."""
        return self._recovery.health

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know of the present set-up, such as a much rounded setting."""
        return tuple(map(as_finding, self._driver.warnings))

    def configure(self, settings: ScopeSettings) -> ScopeSettings:
        """Apply the fields that are not None, and return what the scope accepted."""
        if not isinstance(settings, ScopeSettings):
            raise InputError(f"got {settings!r}: give ScopeSettings(channel=1, ...)")
        with self._lock:
            self._driver.warnings.clear()
            complaints = self._apply(settings, None)
            self._trigger_chosen |= settings.trigger_source is not None
            self._driver.warnings += differences(settings, self._setup, self._recovery.name)
            for text in complaints:
                self._driver.warn(Finding(f"the scope reports: {text}", "scope-error"))
            return self.settings

    def acquire(
        self, shots: int, *, trigger_timeout_s: float = USUAL_TIMEOUT_S, cancel: Event | None = None
    ) -> Shots:
        """Take one batch of 1 to ``shots`` shots: what fits in memory and comes in about 1 s.

        Raises:
            NoTriggerError: No trigger came for ``trigger_timeout_s``.
            CancelledError: ``cancel`` was set.
            LinkLostError: The scope is out of reach. The next call reconnects and sets it up.
        """
        if not isinstance(shots, Integral) or shots < 1:
            raise InputError(f"shots is {shots!r}: give a whole number from 1", setting="shots")
        timeout_s = checked_seconds("trigger_timeout_s", trigger_timeout_s)
        with self._lock:
            if not self._configured:
                self._apply(ScopeSettings(), cancel)
            before = self._setup
            most = min(int(shots), max(1, _BATCH_SAMPLES // before.timebase.points))
            batch, self._setup = self._run(
                lambda: self._capturer.batch(tuple(before.inputs), most, timeout_s), cancel
            )
            self._refuse_changed_inputs(before)
            if batch is None:
                raise NoTriggerError(
                    f"no trigger came to {self._recovery.name} in {timeout_s:g} s"
                    f"{_edge(self.settings)}: check that the laser fires, and the trigger's "
                    "source and level"
                )
            return batch

    def auto_range(
        self, *, trigger_timeout_s: float = USUAL_TIMEOUT_S, cancel: Event | None = None
    ) -> ScopeSettings:
        """Narrow each input to what its pulses need, with the light on, and return the set-up."""
        with self._lock:
            return self._ranged(self._fit_ranges(trigger_timeout_s, cancel))

    def find_pulse(
        self, *, trigger_timeout_s: float = USUAL_TIMEOUT_S, cancel: Event | None = None
    ) -> ScopeSettings:
        """With the light on, set the ranges and the timebase around the pulse; return the set-up.

        If the panel's trigger shows no pulse, and `configure` has named no source, the external
        input and then the reference are tried. Where no pulse is found, nothing is changed.
        """

        def sample(guessed: bool) -> Shots:
            timeout_s = min(trigger_timeout_s, _GUESS_TIMEOUT_S) if guessed else trigger_timeout_s
            return self._fit_ranges(timeout_s, cancel)

        def apply(settings: ScopeSettings) -> ScopeSettings:
            self._apply(settings, cancel)
            return self.settings

        checked_seconds("trigger_timeout_s", trigger_timeout_s)
        with self._lock:
            found = self.settings
            try:
                shots = find_pulse(sample, apply, found, keep_trigger=self._trigger_chosen)
            except InstrumentError as error:
                if not isinstance(error, LinkLostError):
                    apply(found)
                raise
            if _edge(now := self.settings) != _edge(found):
                text = f"the trigger is now{_edge(now)}, as the panel's{_edge(found)} gave no pulse"
                self._driver.warn(Finding(text, "trigger-changed", "trigger_source"))
            return self._ranged(shots)

    def _fit_ranges(self, trigger_timeout_s: float, cancel: Event | None) -> Shots:
        acquire = partial(self.acquire, trigger_timeout_s=trigger_timeout_s, cancel=cancel)
        apply = partial(self._apply, cancel=cancel)
        return auto_range(acquire, apply, segmented=self._driver.is_segmented())

    def _ranged(self, sample: Shots) -> ScopeSettings:
        if warning := coarse_noise_warning(sample):
            self._driver.warn(warning)
        return self.settings

    def close(self) -> None:
        """Restore the scope and disconnect. A failure to restore is a warning, not an error."""
        with self._lock:
            if self._closed:
                return
            self._closed = True
            atexit.unregister(self.close)
            driver, problem = self._driver, ""
            try:
                stuck = self._recovery.run(
                    lambda: driver.restore(run=self._was_running), lambda: None
                )
                problem = f"set {'; '.join(stuck)} by hand" if stuck else ""
            except InstrumentError as error:
                problem = str(error)
            finally:
                driver.link.close()
            if problem:
                text = f"the scope's settings were not restored: {problem}"
                driver.warn(Finding(text, "not-restored"))
                _LOG.warning(text)

    def _run(self, operation: Callable[[], _T], cancel: Event | None = None) -> _T:
        if self._closed:
            raise InputError(f"{self._recovery.name} has been closed: open it again")
        driver = self._driver
        driver.link.cancel = cancel
        try:
            result = self._recovery.run(operation, self._set_up_again)
        except CancelledError:
            driver.link.cancel = None
            with suppress(InstrumentError):
                driver.stop()
            raise
        finally:
            driver.link.cancel = None
        driver.panel.trust()
        return result

    def _set_up_again(self) -> None:
        self._driver.prepare()
        self._driver.panel.reapply()

    def _apply(self, settings: ScopeSettings, cancel: Event | None) -> list[str]:
        driver, present = self._driver, self.settings
        self._setup, complaints = self._run(
            lambda: (apply_settings(driver, settings, present), driver.errors()), cancel
        )
        self._configured = True
        self._capturer.start_afresh()
        return complaints

    def _refuse_changed_inputs(self, before: Setup) -> None:
        for channel, now in self._setup.inputs.items():
            if (was := _termination(before.inputs[channel])) != _termination(now):
                raise InstrumentError(
                    f"CH{channel} of {self._recovery.name} changed from {was} to "
                    f"{_termination(now)}, after a restart, an overload or a touch of the panel. "
                    "Set it back, or calibrate again",
                    code="input-changed",
                )


def _edge(settings: ScopeSettings) -> str:
    source, level_v = settings.trigger_source, settings.trigger_level_v
    name = f"CH{source}" if isinstance(source, int) else source
    level = "" if level_v is None else f" through {level_v:g} V"
    return f" ({name}, {settings.trigger_slope or 'any edge'}{level})" if source else ""


def _termination(setup: InputSetup) -> str:
    impedance = format_quantity(setup.impedance_ohm, "Ω") if setup.impedance_ohm else ""
    return f"{impedance} {setup.coupling or ''}".strip()
