"""Arming a scope and waiting for its triggers, however slowly they come."""

from apdbench.instrument._drivers import Driver
from apdbench.instrument._link import TransientError

BATCH_S = 1.0
_FIRST_POLL_S, _SLOWEST_POLL_S = 0.001, 0.02
# So that a busy computer is not taken for a slow laser.
_LEAST_POLLS = 6


class TriggerWait:
    """Fills segments for about a second at most, so that a slow laser gives short batches."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._limit: int | None = None

    def capture(self, shots: int, timeout_s: float) -> int:
        """Leave the scope stopped and return the shots that it holds: 0 if no trigger came."""
        driver, link = self._driver, self._driver.link
        batch_s = min(BATCH_S, timeout_s / 2)
        armed = driver.arm(min(shots, self._limit or shots))
        polls, pause_s = 0, _FIRST_POLL_S
        began_s = None
        while not driver.finished():
            began_s = link.now_s() if began_s is None else began_s
            waited_s, polls = link.now_s() - began_s, polls + 1
            if polls >= _LEAST_POLLS and waited_s > batch_s:
                if driver.running() is False:
                    if driver.finished():
                        break
                    raise TransientError("the scope did not arm, or was stopped at its panel")
                taken = driver.progress() if armed > 1 else 0
                if taken is None:
                    # An unfinished capture cannot be told from the one before it.
                    self._limit = 1
                    return self.capture(1, max(timeout_s - waited_s, batch_s))
                if taken:
                    driver.stop()
                    return min(driver.progress() or 0, armed)
            if polls >= _LEAST_POLLS and waited_s > timeout_s:
                driver.stop()
                return 0
            link.pause(max(pause_s, link.gap_s, link.least_gap_s))
            pause_s = min(1.5 * pause_s, _SLOWEST_POLL_S)
        if armed == self._limit:
            took_s = 0.0 if began_s is None else link.now_s() - began_s
            self._limit = max(1, int(armed * batch_s / max(2 * took_s, batch_s / 16)))
        return armed
