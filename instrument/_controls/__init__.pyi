from .auxiliary import ERROR_QUERY as ERROR_QUERY, AuxiliaryInstrument as AuxiliaryInstrument
from .control import (
    CONTROL_UNITS as CONTROL_UNITS,
    Control as Control,
    ControlName as ControlName,
    Shutter as Shutter,
)
from .moving import (
    ManualControl as ManualControl,
    ManualShutter as ManualShutter,
    RemoteControl as RemoteControl,
    RemoteShutter as RemoteShutter,
)
from .template import exact as exact
from .wiring import (
    link_conflicts as link_conflicts,
    link_options as link_options,
    profiles as profiles,
)
