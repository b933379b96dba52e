"""Connecting to a scope and choosing its driver."""

import logging
from functools import cache
from importlib.metadata import entry_points

from apdbench.analysis._core import USUAL_TIMEOUT_S
from apdbench.instrument._drivers import BUILT_IN, Driver
from apdbench.instrument._link import Identity, InstrumentError, Recovery, Transport, VisaTransport
from apdbench.instrument._scope.scope import Scope

ENTRY_POINT_GROUP = "apdbench.drivers"


def open_scope(
    resource: str, *, visa_library: str = "", timeout_s: float = USUAL_TIMEOUT_S
) -> Scope:
    """Connect to the oscilloscope at a VISA address. Closing it restores its settings.

    Args:
        visa_library: A PyVISA backend such as "@py"; by default the vendor's, if installed.
        timeout_s: The most that a call loses to faults before it gives up. One reply may keep
            silent for about 40 % of it, which leaves time for another attempt.
    """
    return Scope(*identify(VisaTransport(resource, visa_library), timeout_s))


def identify(transport: Transport, timeout_s: float) -> tuple[Recovery, Driver]:
    recovery = Recovery(transport, timeout_s)
    try:
        recovery.run(lambda: None, lambda: None)
        assert recovery.identity is not None
        driver = _driver_for(recovery.identity)(recovery.link, recovery.identity)
    except BaseException:
        recovery.link.close()
        raise
    return recovery, driver


def _driver_for(identity: Identity) -> type[Driver]:
    for driver in (*_installed_drivers(), *BUILT_IN):
        if driver.matches(identity):
            return driver
    raise InstrumentError(
        f"there is no driver for {identity}. Check that the address is the scope's, or add a "
        f"driver through the entry point group {ENTRY_POINT_GROUP}",
        code="no-driver",
    )


@cache
def _installed_drivers() -> list[type[Driver]]:
    drivers = []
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
            drivers.append(driver)
    return drivers
