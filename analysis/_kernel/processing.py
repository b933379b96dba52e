"""Detection and delay of each shot."""

import warnings
from dataclasses import replace

import numpy as np

from apdbench.analysis._core import (
    Flag,
    Floats,
    InputError,
    Integers,
    ShotResults,
    Shots,
    ShotSource,
    batches,
    check_compatible,
)
from apdbench.analysis._correlators import (
    Design,
    centred_gate,
    gate_outside,
    gate_samples,
    reference_correlators,
    signal_correlators,
)
from apdbench.analysis._kernel.channel import (
    SHORTEST_SHOT,
    Processed,
    measure_channel,
    record_start_s,
)
from apdbench.analysis._kernel.compile import compile_failure
from apdbench.analysis._kernel.faint import retime_faint
from apdbench.analysis._kernel.overload import retime_overloaded

#: In samples. It bounds the memory of the conversion to a type that the kernel takes.
LARGEST_BATCH = 1 << 26


def process(shots: ShotSource, design: Design, *, threads: int | None = None) -> ShotResults:
    """Detect the pulse in each shot, and measure its delay and level.

    A shot's results do not depend on the other shots. A program's first few thousand shots run in
    NumPy, and later ones in compiled code, which agrees to float32's rounding. Compiling takes some
    seconds, once: the result is kept on disk.

    Args:
        threads: The most threads to use; by default one for each processor, up to 8.
    """
    if not isinstance(design, Design):
        raise InputError(f"expected a Design, got {type(design).__name__}: make one with design()")
    found = [process_batch(each, design, threads).results for each in batches(shots, LARGEST_BATCH)]
    if failure := compile_failure():
        warnings.warn(failure, stacklevel=2)
    return ShotResults.concatenate(found)


def correlator_output(shots: Shots, design: Design, *, shot: int = 0) -> tuple[Floats, Floats]:
    """The detection correlator's output along one shot, to plot with the threshold and the gate.

    Returns each sample's time in the sense of ``delay_s``, and the output for a pulse that peaks
    there. Its largest value in the gate is the shot's ``statistic``.
    """
    if not -len(shots) <= shot < len(shots):
        raise InputError(f"there is no shot {shot}: give a number from 0 to {len(shots) - 1}")
    one = shots[np.array([shot])]
    check_compatible(design.calibration, one)
    origin_s, _ = delay_origin(one, design, None)
    length = one.points if one.lengths is None else int(one.lengths[0].clip(0, one.points))
    times_s = record_start_s(one) - origin_s + one.dt_s * np.arange(length)
    if length < SHORTEST_SHOT:
        return times_s, np.full(length, np.nan)
    model, signal = design.calibration.model, signal_correlators(design)
    found = measure_channel(one, signal, _gate(one, design, origin_s), 1)
    first, stop = (int(end[0]) for end in found.gate)
    heights = (model.polarity * one.values() - model.pickup_on(one.t0_s, one.points))[:, :length]
    gate = centred_gate(length, max(1, stop - first))
    with np.errstate(invalid="ignore"):
        output = signal.detector.correlate(heights, gate, found.baselines)[0]
    # The kernel allows for a baseline that rests on fewer samples.
    statistic, top = found.results.statistic[0], output[first:stop].max(initial=-np.inf)
    return times_s, output * (statistic / top if statistic * top > 0 else 1.0)


def process_batch(
    shots: Shots, design: Design, threads: int | None, thresholds: Floats | None = None
) -> Processed:
    """``thresholds`` has one for each shot, in place of the design's."""
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}: give 1 or more, or None", setting="threads")
    check_compatible(design.calibration, shots)
    origin_s, reference = delay_origin(shots, design, threads)
    gate = _gate(shots, design, origin_s)
    found = measure_channel(shots, signal_correlators(design), gate, threads, thresholds)
    retime_faint(shots, design, found)
    retime_overloaded(shots, design, found)
    if reference is None:
        return found
    results = found.results
    doubtful = np.where(reference.flags != 0, Flag.BAD_REFERENCE.value, 0)
    flags = np.where(reference.detected, doubtful, Flag.NO_REFERENCE.value).astype(np.uint16)
    results = replace(
        results,
        delay_s=results.delay_s - reference.delay_s,
        delay_stderr_s=np.hypot(results.delay_stderr_s, reference.delay_stderr_s),
        flags=results.flags | flags,
    )
    return found._replace(results=results, origin_stderr_s=reference.delay_stderr_s)


def delay_origin(
    shots: Shots, design: Design, threads: int | None
) -> tuple[Floats, ShotResults | None]:
    """When each shot's delay is 0, after its trigger, and the reference's results."""
    if shots.reference is None:
        return np.zeros(len(shots)), None
    channel = shots.reference
    if channel.start_offsets_s is None:  # One trigger starts both records.
        channel = replace(channel, start_offsets_s=shots.start_offsets_s)
    found = measure_channel(channel, reference_correlators(design), None, threads).results
    return np.where(
        found.detected, found.delay_s, reference_correlators(design).model.arrival_s
    ), found


def _gate(shots: Shots, design: Design, origin_s: Floats) -> tuple[Integers, Integers] | None:
    if design.gate_s is None:
        return None
    start_s = np.nan_to_num(record_start_s(shots) - origin_s)
    first, stop = gate_samples(design.gate_s, start_s, shots.dt_s)
    if ((stop <= 0) | (first >= shots.points)).all():
        _check_gate_meets_record(shots, design, design.gate_s)
    return first, stop


def _check_gate_meets_record(shots: Shots, design: Design, gate_s: tuple[float, float]) -> None:
    """Refuse a gate that is wrong for the set-up. One that misses stray shots only flags them."""
    if shots.start_offsets_s is not None and (np.abs(shots.start_offsets_s) > shots.dt_s).any():
        return
    referenced = shots.reference is not None
    start_s = shots.t0_s - (reference_correlators(design).model.arrival_s if referenced else 0.0)
    stop_s = start_s + (shots.points - 1) * shots.dt_s
    if gate_s[1] < start_s or gate_s[0] > stop_s:
        raise gate_outside(gate_s, (start_s, stop_s), referenced=referenced)


def first_sample_delays_s(shots: Shots, design: Design) -> Floats:
    """The time of each shot's first sample, in the sense of ``delay_s``."""
    return record_start_s(shots) - delay_origin(shots, design, 1)[0]
