"""Trying again: resynchronising, reconnecting, backing off and giving up."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from apdbench.instrument._link.errors import (
    DisconnectedError,
    InstrumentError,
    LinkLostError,
    SilenceError,
    TransientError,
)
from apdbench.instrument._link.exchange import Link, checked_seconds
from apdbench.instrument._link.replies import parse_identity
from apdbench.instrument._link.settings import Identity
from apdbench.instrument._link.transport import Transport

_T = TypeVar("_T")
# Two silences, and the pauses between them, fit within the caller's timeout.
_REPLY_SHARE = 0.42
_FIRST_PAUSE_SHARE = 0.01
_MOST_BAD_REPLIES = 4
_LEAST_GAP_S, _MOST_GAP_S = 0.002, 0.1
_CALM_OPERATIONS = 10


@dataclass(frozen=True)
class LinkHealth:
    """What has gone wrong, and been survived, since the scope was opened."""

    retries: int = 0
    reconnects: int = 0
    dropped_batches: int = 0
    dropped_shots: int = 0
    last_fault: str = ""


class Recovery:
    """Runs operations that are safe to repeat, and loses at most ``timeout_s`` to their faults."""

    def __init__(self, transport: Transport, timeout_s: float) -> None:
        self._timeout_s = checked_seconds("timeout_s", timeout_s, most=3600)
        self.link = Link(transport, _REPLY_SHARE * self._timeout_s)
        self.health = LinkHealth()
        self.identity: Identity | None = None
        self._unsettled = True
        self._calm = 0

    @property
    def name(self) -> str:
        resource = self.link.transport.resource
        return f"{self.identity} at {resource}" if self.identity else resource

    def count(self, fault: str | None = None, **increments: int) -> None:
        totals = {name: getattr(self.health, name) + more for name, more in increments.items()}
        self.health = replace(self.health, last_fault=fault or self.health.last_fault, **totals)

    def run(self, operation: Callable[[], _T], set_up_again: Callable[[], object]) -> _T:
        """Call ``operation``; after a fault, mend the link, call ``set_up_again`` and repeat."""
        lost_s, bad_replies = 0.0, 0
        pause_s = _FIRST_PAUSE_SHARE * self._timeout_s
        while True:
            try:
                if self._unsettled or not self.link.in_step:
                    self._unsettled = True
                    self._resynchronise()
                    set_up_again()
                    self._unsettled = False
                result = operation()
            except TransientError as fault:
                self._unsettled = True
                lost_s += pause_s + self.link.reconnection_s
                if isinstance(fault, SilenceError):
                    lost_s += self.link.wait_s
                    self._slow_down()
                bad_replies += type(fault) is TransientError
                if lost_s + self.link.wait_s > self._timeout_s or bad_replies >= _MOST_BAD_REPLIES:
                    self.count(str(fault))
                    raise self._final(fault) from fault
                self.count(str(fault), retries=1)
                self.link.pause(pause_s)
                pause_s *= 2
            else:
                self._speed_up()
                return result

    def _resynchronise(self) -> None:
        if not self.link.in_step:
            self.link.connect()
            self.count(reconnects=int(self.identity is not None))
        reply = self.link.query_verbatim("*IDN?")
        # Any other reply belongs to an earlier query, and then more may be waiting.
        self.link.in_step = False
        identity = parse_identity(reply)
        if self.identity not in (None, identity):
            raise TransientError(f"*IDN? now gives {reply[:80]!r}, which is not this scope")
        self.identity, self.link.in_step = identity, True

    def _slow_down(self) -> None:
        first_s = _FIRST_PAUSE_SHARE * self._timeout_s
        self.link.gap_s = min(max(2 * self.link.gap_s, first_s), _MOST_GAP_S)
        self._calm = 0

    def _speed_up(self) -> None:
        self._calm += 1
        if self._calm % _CALM_OPERATIONS == 0:
            self.link.gap_s = self.link.gap_s / 2 if self.link.gap_s > _LEAST_GAP_S else 0.0

    def _final(self, fault: TransientError) -> InstrumentError:
        advice = "; LAN is more dependable than USB" if self.link.is_usb else ""
        if isinstance(fault, SilenceError | DisconnectedError):
            return LinkLostError(
                f"{self.name}: {fault}. Check the address, the cable and that no other program "
                f"holds the scope, or allow more than {self._timeout_s:g} s{advice}",
                setting="timeout_s",
            )
        return InstrumentError(
            f"{self.name}: {fault}. Trying again did not help: restart the scope, and if that "
            f"fails too, report it with the transcript from `apdbench check`{advice}",
            code=fault.finding.code,
        )
