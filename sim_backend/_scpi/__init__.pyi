from .connection import Connection as Connection, Reply as Reply
from .instrument import (
    Busy as Busy,
    Call as Call,
    Command as Command,
    Instrument as Instrument,
    Role as Role,
)
from .syntax import (
    ScpiError as ScpiError,
    Unit as Unit,
    block as block,
    parse_number as parse_number,
    short_form as short_form,
)
