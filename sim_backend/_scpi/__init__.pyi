from .connection import Connection as Connection, Reply as Reply
from .instrument import (
    Busy as Busy,
    Call as Call,
    Command as Command,
    Role as Role,
    ScpiInstrument as ScpiInstrument,
)
from .session import MessageSession as MessageSession
from .syntax import (
    MessageUnit as MessageUnit,
    ScpiError as ScpiError,
    block as block,
    parse_number as parse_number,
    short_form as short_form,
)
