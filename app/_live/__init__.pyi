from .analysis import Snapshot as Snapshot, Trace as Trace
from .documents import write_recipe as write_recipe, write_report as write_report
from .engine import Engine as Engine
from .forecasts import (
    Forecast as Forecast,
    Forecasts as Forecasts,
    mean_record as mean_record,
    pulse_span_s as pulse_span_s,
)
from .simulator import (
    KNOBS as KNOBS,
    SIMULATED_MODELS as SIMULATED_MODELS,
    SIMULATED_PRESETS as SIMULATED_PRESETS,
    datasheet_facts as datasheet_facts,
    faults_of as faults_of,
    simulator_request as simulator_request,
)
from .sources import (
    SCOPE_SETTINGS as SCOPE_SETTINGS,
    CalibrationRequest as CalibrationRequest,
    FileInfo as FileInfo,
    FileRequest as FileRequest,
    ScopeInfo as ScopeInfo,
    ScopeRequest as ScopeRequest,
)
from .state import Notice as Notice, State as State
