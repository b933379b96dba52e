"""Connecting to a scope and choosing its driver."""

import logging
import re
from dataclasses import replace
from functools import cache
from importlib.metadata import entry_points

from apdbench.analysis._core import USUAL_TIMEOUT_S, InputError
from apdbench.instrument._drivers import BUILT_IN, UNSUPPORTED, Driver
from apdbench.instrument._link import Identity, InstrumentError, Recovery, Transport, VisaTransport
from apdbench.instrument._scope.scope import Scope

ENTRY_POINT_GROUP = "apdbench.drivers"


def open_scope(
    resource: str,
    *,
    visa_library: str = "",
    timeout_s: float = USUAL_TIMEOUT_S,
    driver: str | type[Driver] | None = None,
) -> Scope:
    """Connect to the oscilloscope at a VISA address, HOST or HOST:PORT.

    Closing it restores its settings.

    Args:
        visa_library: A PyVISA backend such as "@py"; by default the vendor's, if installed.
        timeout_s: The most that a call loses to faults before it gives up. One reply may keep
            silent for about 40 % of it, which leaves time for another attempt.
        driver: Use this one, whatever the scope calls itself: a class, or a name such as "rigol".
            "rigol:DHO924" also says which of that driver's models the scope is like.
    """
    return Scope(*identify(VisaTransport(resource, visa_library), timeout_s, driver))


def identify(
    transport: Transport, timeout_s: float, forced: str | type[Driver] | None = None
) -> tuple[Recovery, Driver]:
    kind, like = (None, "") if forced is None else _named(forced)
    recovery = Recovery(transport, timeout_s)
    try:
        recovery.run(lambda: None, lambda: None)
        identity = recovery.identity
        assert identity is not None
        kind = kind or _driver_for(identity)
        driver = kind(recovery.link, replace(identity, model=like or identity.model))
        driver.identity = identity
    except BaseException:
        recovery.link.close()
        raise
    return recovery, driver


def _named(forced: str | type[Driver]) -> tuple[type[Driver], str]:
    if isinstance(forced, type) and issubclass(forced, Driver):
        return forced, ""
    name, _, like = str(forced).partition(":")
    drivers = BUILT_IN | _installed_drivers()
    if name.lower() not in drivers:
        text = f"there is no driver {name!r}: choose from {', '.join(drivers)}"
        raise InputError(text, setting="driver")
    return drivers[name.lower()], like


def _driver_for(identity: Identity) -> type[Driver]:
    for driver in (*_installed_drivers().values(), *BUILT_IN.values()):
        if driver.matches(identity):
            return driver
    name = f"{identity.vendor},{identity.model}".upper()
    known = (why for pattern, why in UNSUPPORTED.items() if re.match(pattern, name))
    raise InstrumentError(
        f"there is no driver for {identity}: {next(known, 'none of them knows this model')}. "
        "Check that the address is the scope's. If it speaks like another model, name that "
        f"driver ({', '.join(BUILT_IN)}); or add one through the entry points {ENTRY_POINT_GROUP}",
        code="no-driver",
        setting="driver",
    )


@cache
def _installed_drivers() -> dict[str, type[Driver]]:
    drivers = {}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        # Someone's broken package must not stop the other drivers.
        try:
            driver = entry.load()
            if not issubclass(driver, Driver):
                raise TypeError("it is not a subclass of Driver")
        except Exception as error:
            logging.getLogger("apdbench").warning(
                "the driver %s was skipped: %s. Mend or uninstall its package", entry.value, error
            )
        else:
            drivers[entry.name.lower()] = driver
    return drivers
