"""``apdbench demo``: every stage on the simulator, each estimate beside the truth."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from apdbench._cli import options
from apdbench._cli.console import print_json, print_status, print_table, print_text, print_warnings
from apdbench._storage import warning_keys
from apdbench.analysis._core import InputError, format_quantity, show_number

if TYPE_CHECKING:
    from apdbench._experiment import Demonstration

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
    print_warnings(warnings := (*shown.calibration.warnings, *shown.timing.findings))
    if as_json:
        print_json(_document(shown) | warning_keys(warnings))
    else:
        _print(shown)
    if folder is not None:
        _save(shown, folder, force)
        print_status(f"\nThe recordings, cal.json, shots.csv and report.html are in {folder}")


def _save(shown: Demonstration, folder: Path, force: bool) -> None:
    from apdbench._present import save_report
    from apdbench._storage import Recorder, save_calibration, save_results

    folder.mkdir(parents=True, exist_ok=True)
    for name, shots in shown.captures.items():
        with Recorder(folder / f"{name}.h5", force=force, notes="simulated") as recorder:
            recorder.append(shots)
    save_calibration(shown.calibration, folder / "cal.json", force=force)
    save_results(shown.results, folder / "shots.csv", force=force)
    save_report(shown.calibration, folder / "report.html", readings=shown.timing, force=force)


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
            name: {**asdict(estimates[name]), "truth": getattr(shown.truth, name)}
            for name in _COMPARED
        },
        "rate_relative_error": _rate_error(shown),
        "true_delay_s": shown.truth.delay_s,
        "origin_stderr_s": shown.timing.design.origin_stderr_s,
        "delay_bound_s": shown.timing.design.delay_bound_s,
        "timing": {name: each.as_dict() for name, each in shown.timing.summaries.items()},
        "weak_light": {
            name: {
                "shots": each.shots,
                "detected": each.detected,
                "predicted_miss_probability": shown.weak.designs[name].miss_probability,
            }
            for name, each in shown.weak.summaries.items()
        },
    }


def _print(shown: Demonstration) -> None:
    from apdbench._experiment import WEAK_DB
    from apdbench._present import measured_table, share_label

    print_text()
    rows = [_estimate_row(shown, name) for name in _COMPARED]
    print_table(["Calibration", "Estimate", "Truth"], rows)
    print_text(f"λ(t) is {100 * _rate_error(shown):.1f} % from the truth (relative L2 norm).\n")
    timing = measured_table(shown.timing.summaries, shown.timing.designs, shown.timing.ranking)
    print_table(timing.header, timing.rows)
    optimal = shown.timing.design
    print_text(
        f"The true delay is {format_quantity(shown.truth.delay_s, 's')}; the calibration knows "
        f"the zero of delay to ± {format_quantity(optimal.origin_stderr_s, 's', 2)}.\n"
        f"The correlator bound on the jitter is {format_quantity(optimal.delay_bound_s, 's', 3)}.\n"
    )
    rows = [
        [
            name,
            share_label(each.detected, each.shots),
            show_number(1 - shown.weak.designs[name].miss_probability, "%"),
        ]
        for name, each in shown.weak.summaries.items()
    ]
    print_table(["Weak pulses", "Detected", "Predicted"], rows)
    print_text(f"With {WEAK_DB:g} dB less light, at a false-alarm probability of {optimal.pfa:g}.")


def _estimate_row(shown: Demonstration, name: str) -> list[str]:
    from apdbench.analysis._core import QUANTITIES

    truth = show_number(getattr(shown.truth, name), QUANTITIES[name].unit)
    return [*shown.calibration.describe(name)[:2], truth]
