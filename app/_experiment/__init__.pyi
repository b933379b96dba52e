from .bench import (
    Bench as Bench,
    Shutter as Shutter,
    connect as connect,
    is_simulated as is_simulated,
    resolve as resolve,
    simulated_model as simulated_model,
)
from .demo import (
    PFA as PFA,
    WEAK_DB as WEAK_DB,
    Demonstration as Demonstration,
    Trial as Trial,
    demonstrate as demonstrate,
)
from .interrupts import Guard as Guard, Interrupted as Interrupted
from .pipeline import Stage as Stage, run_pipeline as run_pipeline
