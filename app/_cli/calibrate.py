"""apdbench calibrate: λ(t), N0 and the gain statistics from saved shots."""

import textwrap
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from apdbench._cli import console as _console
from apdbench._cli.options import Channel, Dt, Files, Force, Json, Reference, output, quantity
from apdbench._storage import check_output
from apdbench.analysis._core import format_quantity

if TYPE_CHECKING:
    from apdbench.analysis._core import Calibration


class GainModel(StrEnum):
    fixed = "fixed"
    geometric = "geometric"
    mcintyre = "mcintyre"
    gamma = "gamma"


def _files(flag: str, description: str) -> Any:
    return typer.Option(flag, metavar="FILE", help=description)


def calibrate(
    files: Files,
    dark: Annotated[
        list[Path] | None, _files("--dark", "Shots with the beam blocked: a file or a folder.")
    ] = None,
    channel: Channel = None,
    reference: Reference = None,
    dt: Dt = None,
    transimpedance: Annotated[
        float | None, quantity("--transimpedance", "Ω", "Volts at the scope for each ampere.")
    ] = None,
    bandwidth: Annotated[
        float | None, quantity("--bandwidth", "Hz", "-3 dB frequency of amplifier and scope.")
    ] = None,
    gain_model: Annotated[
        GainModel | None,
        typer.Option("--gain-model", case_sensitive=False, help="Law of the avalanche gain."),
    ] = None,
    ionization_ratio: Annotated[
        float | None, quantity("--ionization-ratio", "", "McIntyre's k.")
    ] = None,
    gain: Annotated[float | None, quantity("--gain", "", "Mean gain M.")] = None,
    excess_noise: Annotated[
        float | None, quantity("--excess-noise", "", "Excess noise factor F.")
    ] = None,
    energy_jitter: Annotated[
        float | None, quantity("--energy-jitter", "", "The laser's rms energy jitter, like 2%.")
    ] = None,
    pulse_energy: Annotated[
        float | None, quantity("--pulse-energy", "J", "Optical energy on the detector.")
    ] = None,
    wavelength: Annotated[float | None, quantity("--wavelength", "m", "Like 905nm.")] = None,
    quantum_efficiency: Annotated[
        float | None, quantity("--quantum-efficiency", "", "At that wavelength, like 80%.")
    ] = None,
    impulse_response: Annotated[
        Path | None, _files("--impulse-response", "Shots of a far shorter pulse.")
    ] = None,
    other_level: Annotated[
        list[Path] | None, _files("--other-level", "Shots at another attenuation. May be repeated.")
    ] = None,
    pfa: Annotated[
        float, quantity("--pfa", "", "False-alarm probability for the sensitivity.")
    ] = 1e-6,
    detection_probability: Annotated[
        float, quantity("--detection-probability", "", "Detection probability for the sensitivity.")
    ] = 0.9,
    path: Annotated[Path | None, output("Save the calibration as JSON.")] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Estimate λ(t), N0 and the gain statistics from lit and dark shots.

    Every fact about the receiver is optional. What cannot be told is shown as unknown, with the
    step that would settle it.
    """
    from dataclasses import replace

    from apdbench._storage import StoredShots, calibration_summary, open_shots, save_calibration
    from apdbench.analysis._calibration import calibrate as estimate

    lit = open_shots(files, channel=channel, reference=reference, dt_s=dt)
    every, names = [lit], {"lit": [str(each) for each in files]}

    def beside(role: str, paths: list[Path]) -> StoredShots:
        stored = open_shots(paths, channel=channel, reference="none", dt_s=dt)
        every.append(stored)
        names.setdefault(role, []).extend(map(str, paths))
        return stored

    unlit = beside("dark", dark) if dark else None
    impulse = beside("impulse_response", [impulse_response]) if impulse_response else None
    levels = [beside("other_levels", [level]) for level in other_level or []]
    if path is not None:
        check_output(path, force=force, inputs=[each for read in every for each in read.paths])
    with _console.progress("Calibrating, %", 100) as show:
        calibration = estimate(
            lit,
            unlit,
            transimpedance_ohm=transimpedance,
            bandwidth_hz=bandwidth,
            gain_model=gain_model.value if gain_model else None,
            ionization_ratio=ionization_ratio,
            gain=gain,
            excess_noise=excess_noise,
            energy_jitter=energy_jitter,
            pulse_energy_j=pulse_energy,
            wavelength_m=wavelength,
            quantum_efficiency=quantum_efficiency,
            impulse_response=impulse,
            other_levels=levels,
            pfa=pfa,
            detection_probability=detection_probability,
            progress=lambda done: show(round(100 * done)),
        )
    about_files = [warning for stored in every for warning in stored.warnings]
    calibration = replace(
        calibration,
        warnings=(*dict.fromkeys(about_files), *calibration.warnings),
        provenance={**calibration.provenance, "files": names},
    )
    _console.print_warnings(calibration.warnings)
    if json:
        _console.print_json(calibration_summary(calibration))
    else:
        _print_estimates(calibration)
    if path is not None:
        save_calibration(calibration, path, force=force)
        _console.print_status(f"saved {path}")


def _print_estimates(calibration: "Calibration") -> None:
    """A table whose notes, the bases and the reasons, are numbered and follow it."""
    notes: dict[str, int] = {}
    rows = []
    for name, estimate in calibration.estimates.items():
        label, shown, _ = calibration.describe(name)
        own = [estimate.reason] if estimate.reason else estimate.basis
        numbers = sorted(notes.setdefault(note, len(notes) + 1) for note in own)
        rows.append((label, shown, ", ".join(map(str, numbers))))
    if calibration.lines_hz:
        lines = [format_quantity(line, "Hz") for line in calibration.lines_hz[:4]]
        rows.append(("Strongest spectral lines", ", ".join(lines), ""))
    _console.print_table(("Quantity", "Value ± standard error", "Notes"), rows)
    _console.print_text()
    for note, number in notes.items():
        _console.print_text(textwrap.fill(f"{number:>2}  {note}", 100, subsequent_indent=" " * 4))
