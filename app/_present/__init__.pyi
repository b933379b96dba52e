from .content import (
    RESULTS as RESULTS,
    SIMULATED as SIMULATED,
    Document as Document,
    Plot as Plot,
    Result as Result,
    Section as Section,
    Series as Series,
    Table as Table,
    Verdict as Verdict,
    all_notes as all_notes,
    labelled as labelled,
    listed as listed,
    percent as percent,
    share_label as share_label,
)
from .report import (
    now as now,
    render as render,
    report_document as report_document,
    save_report as save_report,
    show_time as show_time,
    write_document as write_document,
)
from .sections import (
    calibration_results as calibration_results,
    calibration_section as calibration_section,
    design_section as design_section,
    from_the_zero as from_the_zero,
    measured_section as measured_section,
    scope_facts as scope_facts,
    show_settings as show_settings,
    walk_section as walk_section,
)
from .tables import (
    COMPARED as COMPARED,
    LEAST_MISS as LEAST_MISS,
    flags_label as flags_label,
    measured_table as measured_table,
    method_label as method_label,
    predicted_table as predicted_table,
    rank_label as rank_label,
    returns_table as returns_table,
)
from .theory_plot import save_figures as save_figures
