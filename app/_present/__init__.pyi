from .quantities import (
    ATTENUATION_SWEEP_RESULTS as ATTENUATION_SWEEP_RESULTS,
    BIAS_SWEEP_RESULTS as BIAS_SWEEP_RESULTS,
    CALIBRATION_RESULTS as CALIBRATION_RESULTS,
    DELAY_SWEEP_RESULTS as DELAY_SWEEP_RESULTS,
    DESIGN_RESULTS as DESIGN_RESULTS,
    MEASURE_RESULTS as MEASURE_RESULTS,
    Quantities as Quantities,
)
from .report.content import (
    SIMULATED as SIMULATED,
    Document as Document,
    Plot as Plot,
    Result as Result,
    Section as Section,
    Series as Series,
    Table as Table,
    Verdict as Verdict,
    labelled as labelled,
)
from .report.page import render as render
from .report.save import now as now, save_report as save_report, show_time as show_time
from .report.sections import (
    calibration_section as calibration_section,
    design_section as design_section,
    from_the_zero as from_the_zero,
    measured_section as measured_section,
    scope_facts as scope_facts,
    show_settings as show_settings,
)
from .tables import (
    COMPARED as COMPARED,
    LEAST_MISS as LEAST_MISS,
    flags_label as flags_label,
    measured_table as measured_table,
    method_label as method_label,
    miss_label as miss_label,
    predicted_table as predicted_table,
)
from .theory_plot import save_figures as save_figures
