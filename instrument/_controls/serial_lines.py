"""The line conventions of serial instruments: other terminators, echoes and prompts."""

import re

from apdbench.instrument._link import Link, TransientError, Transport

_LONGEST_REPLY_BYTES = 4096


class SerialLink(Link):
    """A reply ends at the prompt if there is one, and else at CR or LF, whichever comes."""

    def __init__(
        self, transport: Transport, wait_s: float, terminator: str, echo: bool, prompt: str | None
    ) -> None:
        super().__init__(transport, wait_s)
        self._ending, self._echo, self._prompt = terminator, echo, prompt

    def connect(self) -> None:
        super().connect()
        if self._prompt:
            # Ends whatever half a command the instrument still holds, which would spoil ours.
            self._converse("", lines=0)

    def write(self, command: str) -> None:
        if complaint := self._converse(command, lines=0):
            raise TransientError(f"{command}: it answered {complaint!r}")

    def query_verbatim(self, query: str) -> str:
        return self._converse(query, lines=1)

    def _converse(self, text: str, lines: int) -> str:
        """Send ``text``, and return what is answered besides its echo."""
        self.in_step = False
        received = ""
        try:
            self.transport.write((text + self._ending).encode("latin-1"), self.wait_s)
            while not self._is_whole(received, lines + self._echo):
                if len(received) > _LONGEST_REPLY_BYTES:
                    raise TransientError("the reply has no end")
                received += self.transport.read(1, self.wait_s, line=False)[0].decode("latin-1")
        except TransientError as error:
            came = f", after {received[:40]!r}" if received else ""
            raise type(error)(f"{text}: {error}{came}") from error
        self.in_step = True
        # An instrument that echoes unannounced must not have its echo taken for the answer.
        return received.removesuffix(self._prompt or "").strip().removeprefix(text).strip()

    def _is_whole(self, received: str, lines: int) -> bool:
        if self._prompt:
            return received.endswith(self._prompt)
        return len(re.findall(r"\S[ \t]*[\r\n]", received)) >= lines
