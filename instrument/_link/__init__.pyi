from .addresses import visa_address as visa_address
from .errors import (
    CancelledError as CancelledError,
    DisconnectedError as DisconnectedError,
    InstrumentError as InstrumentError,
    LinkLostError as LinkLostError,
    NoTriggerError as NoTriggerError,
    SilenceError as SilenceError,
    TransientError as TransientError,
)
from .exchange import (
    Link as Link,
    checked_seconds as checked_seconds,
    read_error_queue as read_error_queue,
)
from .recovery import LinkHealth as LinkHealth, Recovery as Recovery
from .replies import (
    number as number,
    numbers as numbers,
    same_value as same_value,
    tidy as tidy,
    to_number as to_number,
    unexpected as unexpected,
)
from .settings import (
    Identity as Identity,
    InputSetup as InputSetup,
    ScopeSettings as ScopeSettings,
    Slope as Slope,
    TimebaseSetup as TimebaseSetup,
    TriggerSetup as TriggerSetup,
    mark_simulated as mark_simulated,
)
from .transcript import (
    RecordingTransport as RecordingTransport,
    ReplayError as ReplayError,
    ReplayTransport as ReplayTransport,
    Transcript as Transcript,
)
from .transport import (
    Transport as Transport,
    VisaTransport as VisaTransport,
    list_resources as list_resources,
)
