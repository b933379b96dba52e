from .arrays import Booleans as Booleans, Floats as Floats, Integers as Integers
from .calibration import (
    QUANTITIES as QUANTITIES,
    Calibration as Calibration,
    Curve as Curve,
    Estimate as Estimate,
    Quantity as Quantity,
)
from .compatible import (
    check_compatible as check_compatible,
    require_same_setup as require_same_setup,
)
from .errors import ApdbenchError as ApdbenchError, InputError as InputError
from .facts import Facts as Facts
from .gain import gain_table as gain_table
from .model import GainLawName as GainLawName, ReceiverModel as ReceiverModel
from .results import Flag as Flag, ShotResults as ShotResults, flag_names as flag_names
from .shots import (
    BATCH_SAMPLES as BATCH_SAMPLES,
    Shots as Shots,
    ShotSource as ShotSource,
    batches as batches,
    concatenate as concatenate,
)
from .units import (
    format_measured as format_measured,
    format_quantity as format_quantity,
    parse_quantity as parse_quantity,
)
