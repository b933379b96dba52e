"""The SCPI error queue."""

import re

from apdbench.instrument._link.exchange import Link
from apdbench.instrument._link.replies import unexpected

_LONGEST_QUEUE = 100


def read_error_queue(link: Link, query: str = ":SYST:ERR?") -> list[str]:
    """Empty the queue and return its entries, oldest first."""
    errors: list[str] = []
    while len(errors) < _LONGEST_QUEUE:
        reply = link.query_verbatim(query)
        code = re.match(r"(?:\S+ +)??([+-]?\d+)\b", reply)
        if code is None and "no error" not in reply.lower():
            raise unexpected(reply, query)
        if code is None or int(code[1]) == 0:
            break
        errors.append(reply)
    return errors
