from .analysis import Analysis as Analysis, Snapshot as Snapshot
from .display import Density as Density, ShotDetail as ShotDetail, Trace as Trace
from .documents import (
    known_facts as known_facts,
    setup_path as setup_path,
    write_recipe as write_recipe,
    write_report as write_report,
    write_results as write_results,
)
from .engine import Engine as Engine
from .forecasts import (
    Forecast as Forecast,
    Forecasts as Forecasts,
    mean_record as mean_record,
    pulse_span_s as pulse_span_s,
)
from .setups import BenchSetup as BenchSetup, storable_facts as storable_facts
from .simulator import (
    KNOBS as KNOBS,
    SIMULATED_MODELS as SIMULATED_MODELS,
    SIMULATED_PRESETS as SIMULATED_PRESETS,
    datasheet_facts as datasheet_facts,
    faults_of as faults_of,
    simulator_request as simulator_request,
)
from .sources import (
    DRIVERS as DRIVERS,
    SCOPE_SETTINGS as SCOPE_SETTINGS,
    CalibrationRequest as CalibrationRequest,
    FileInfo as FileInfo,
    FileRequest as FileRequest,
    ScopeInfo as ScopeInfo,
    ScopeRequest as ScopeRequest,
    instrument_profiles as instrument_profiles,
)
from .state import RUNNING_RECIPE as RUNNING_RECIPE, Notice as Notice, State as State
from .sweeps import (
    SWEPT as SWEPT,
    UNIT_OF as UNIT_OF,
    SweepKind as SweepKind,
    SweepRequest as SweepRequest,
)
