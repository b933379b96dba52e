"""``apdbench demo``: every stage on the simulator, each estimate beside the truth."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from apdbench._cli import options
from apdbench._cli.console import print_json, print_status, print_table, print_text, print_warnings
from apdbench.analysis._core import InputError, format_measured, format_quantity

if TYPE_CHECKING:
    from apdbench._experiment import Demonstration, Trial

_COMPARED = (
    "photoelectrons",
    "effective_photoelectrons",
    "gain",
    "excess_noise",
    "n0_a2_per_hz",
    "bandwidth_hz",
    "energy_jitter",
    "time_jitter_s",
    "dark_rate_hz",
)


def demo(
    folder: Annotated[
        Path | None, options.output("A folder for the recordings, calibration, results and report.")
    ] = None,
    seed: options.Seed = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Run the whole job on the simulator, beside its truth."""
    from apdbench._experiment import demonstrate

    if folder is not None and folder.exists():
        if not folder.is_dir():
            raise InputError(f"{folder} is a file: give a folder")
        if any(folder.iterdir()) and not force:
            raise InputError(f"{folder} is not empty: choose another, or overwrite with --force")
    shown = demonstrate(seed or 0, print_status)
    print_warnings(shown.calibration.warnings)
    if folder is not None:
        _save(shown, folder, force)
    if as_json:
        print_json(_document(shown))
    else:
        _print(shown)
    if folder is not None:
        print_status(f"\nThe recordings, cal.json, shots.csv and report.html are in {folder}")


def _save(shown: Demonstration, folder: Path, force: bool) -> None:
    from apdbench._present import save_report
    from apdbench._storage import Recorder, save_calibration, save_results

    folder.mkdir(parents=True, exist_ok=True)
    for name, shots in shown.captures.items():
        with Recorder(folder / f"{name}.h5", force=force, notes="simulated") as recorder:
            recorder.append(shots)
    save_calibration(shown.calibration, folder / "cal.json", force=force)
    save_results(shown.timing["optimal"].results, folder / "shots.csv", force=force)
    save_report(
        shown.calibration,
        folder / "report.html",
        designs={name: trial.design for name, trial in shown.timing.items()},
        measured={name: trial.summary for name, trial in shown.timing.items()},
        simulated=True,
        force=force,
    )


def _rate_error(shown: Demonstration) -> float:
    """Relative L2 error of λ(t), at the best shift: the data cannot tell the response's delay."""
    import numpy as np

    rate = shown.calibration.rate
    shifts_s = shown.truth.arrival_s - rate.x[rate.y.argmax()] + np.linspace(-3e-9, 3e-9, 601)
    true = shown.truth.rate_hz(rate.x + shifts_s[:, None])
    return float((np.linalg.norm(true - rate.y, axis=1) / np.linalg.norm(true, axis=1)).min())


def _document(shown: Demonstration) -> dict[str, Any]:
    estimates = shown.calibration.estimates
    return {
        **{
            name: {
                "value": estimates[name].value,
                "stderr": estimates[name].stderr,
                "reason": estimates[name].reason,
                "truth": getattr(shown.truth, name),
            }
            for name in _COMPARED
        },
        "rate_relative_error": _rate_error(shown),
        "true_delay_s": shown.truth.delay_s,
        "origin_stderr_s": shown.timing["optimal"].design.origin_stderr_s,
        "delay_bound_s": shown.timing["optimal"].design.delay_bound_s,
        "timing": {name: trial.summary.as_dict() for name, trial in shown.timing.items()},
        "weak_light": {
            name: {
                "shots": len(trial.results),
                "detected": trial.summary.detected,
                "predicted_miss_probability": trial.design.miss_probability,
            }
            for name, trial in shown.weak.items()
        },
        "warnings": shown.calibration.warnings,
    }


def _print(shown: Demonstration) -> None:
    from apdbench._experiment import PFA, WEAK_DB

    print_text()
    rows = [_estimate_row(shown, name) for name in _COMPARED]
    print_table(["Calibration", "Estimate", "Truth"], rows)
    print_text(f"λ(t) is {100 * _rate_error(shown):.1f} % from the truth (relative L2 norm).\n")
    print_table(
        ["Delay", "Mean", "Jitter", "Predicted"],
        [_timing_row(name, trial) for name, trial in shown.timing.items()],
    )
    optimal = shown.timing["optimal"].design
    print_text(
        f"The true delay is {format_quantity(shown.truth.delay_s, 's')}; the calibration knows "
        f"the zero of delay to ± {format_quantity(optimal.origin_stderr_s, 's', 2)}.\n"
        f"The correlator bound on the jitter is {format_quantity(optimal.delay_bound_s, 's', 3)}.\n"
    )
    print_table(
        ["Weak pulses", "Missed", "Predicted"],
        [_miss_row(name, trial) for name, trial in shown.weak.items()],
    )
    print_text(f"With {WEAK_DB:g} dB less light, at a false-alarm probability of {PFA:g}.")


def _estimate_row(shown: Demonstration, name: str) -> list[str]:
    from apdbench.analysis._core import QUANTITIES

    label, estimate, _ = shown.calibration.describe(name)
    unit = QUANTITIES[name].unit
    truth = getattr(shown.truth, name) * (100 if unit == "%" else 1)
    return [label, estimate, format_quantity(truth, unit)]


def _timing_row(name: str, trial: Trial) -> list[str]:
    summary = trial.summary
    jitter_s = summary.delay_std_s or math.nan
    return [
        name,
        format_measured(summary.delay_mean_s or math.nan, summary.delay_mean_stderr_s, "s"),
        format_measured(jitter_s, jitter_s / math.sqrt(2 * summary.timed), "s"),
        format_quantity(summary.predicted_std_s or math.nan, "s", 3),
    ]


def _miss_row(name: str, trial: Trial) -> list[str]:
    shots = len(trial.results)
    missed = 1 - trial.summary.detected / shots
    stderr = math.sqrt(missed * (1 - missed) / shots)
    predicted = format_quantity(100 * trial.design.miss_probability, "%", 3)
    return [name, format_measured(100 * missed, 100 * stderr, "%"), predicted]
