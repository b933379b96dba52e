from ._bench import Bench as Bench
from ._bench import Shutter as Shutter
from ._bench import connect as connect
from ._calibration_file import load_calibration as load_calibration
from ._calibration_file import save_calibration as save_calibration
from ._export import save_results as save_results
from ._recording import Recorder as Recorder
from ._stored import StoredShots as StoredShots
from ._stored import open_shots as open_shots
from .analysis._calibration._calibrate import calibrate as calibrate
from .analysis._calibration._result import Calibration as Calibration
from .analysis._calibration._result import Curve as Curve
from .analysis._calibration._result import Estimate as Estimate
from .analysis._design import Design as Design
from .analysis._design import design as design
from .analysis._errors import ApdbenchError as ApdbenchError
from .analysis._errors import InputError as InputError
from .analysis._process import process as process
from .analysis._results import Flag as Flag
from .analysis._results import ShotResults as ShotResults
from .analysis._shots import Shots as Shots
from .analysis._summary import Summary as Summary
from .instrument._errors import CancelledError as CancelledError
from .instrument._errors import InstrumentError as InstrumentError
from .instrument._errors import LinkLostError as LinkLostError
from .instrument._errors import NoTriggerError as NoTriggerError

__version__: str
