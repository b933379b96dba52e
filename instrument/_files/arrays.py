"""Named arrays, as .npz, .mat and plain HDF5 files hold them, taken as channels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apdbench.instrument._files.binary import code_limits
from apdbench.instrument._files.channel import Channel, LazyRows, trigger_times
from apdbench.instrument._files.problems import ambiguous, check_loadable, malformed
from apdbench.instrument._files.time_axis import LONGEST_BARE_STEP, even_axis, is_time_axis

_DT_NAMES = ("dt", "dt_s", "tinterval", "sampleinterval", "xinc")
_T0_NAMES = ("t0", "t0_s", "tstart", "xorg")
_TIME_NAMES = ("t", "time", "times", "t_s", "time_s", "times_s")
_MOST_TABLE_COLUMNS, _FEWEST_TABLE_ROWS = 9, 16


@dataclass(frozen=True)
class Array:
    """Real numbers, seen as two-dimensional: a vector is one row, and a scalar has one column."""

    rows: NDArray[Any] | LazyRows
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Array":
        return cls(np.atleast_2d(values), values.dtype)

    @property
    def size(self) -> int:
        return self.rows.shape[0] * self.rows.shape[1]

    @property
    def is_vector(self) -> bool:
        return min(self.rows.shape) == 1 < self.size

    def load(self) -> NDArray[Any]:
        check_loadable(self.size * self.dtype.itemsize, "one array")
        return self.rows[:]


def array_channels(arrays: Mapping[str, Array]) -> list[Channel]:
    """Matrices are channels with one shot in each row. Without any, vectors are single shots."""
    dt_s, t0_s = _scalar(arrays, _DT_NAMES), _scalar(arrays, _T0_NAMES)
    time_name = next((n for n in _present(arrays, _TIME_NAMES) if arrays[n].is_vector), None)
    data = {name: item for name, item in arrays.items() if name != time_name and item.size > 1}
    matrices = {name: item for name, item in data.items() if not item.is_vector}
    if "samples" in data and "samples" not in matrices:
        data, matrices = {name: item for name, item in data.items() if item.is_vector}, {}
    data = matrices or {
        name: item if item.rows.shape[0] == 1 else Array.of(item.load().T)
        for name, item in data.items()
    }
    if not data:
        raise malformed(
            f"no array of real numbers with one or two dimensions is among {sorted(arrays)}: "
            "save the samples as a matrix with one row for each shot"
        )
    if time_name is not None:
        times_s = arrays[time_name].load().ravel()
        timed = {name: item for name, item in data.items() if len(times_s) in item.rows.shape}
        if timed and (dt_s is None or _steps_by(times_s, dt_s)):
            t0_s, dt_s = _axis_in_seconds(times_s, repr(time_name), dt_s)
            data = {
                name: item if item.rows.shape[1] == len(times_s) else Array.of(item.load().T)
                for name, item in timed.items()
            }
    elif dt_s is None and len(data) == 1 and (table := _as_table(*data.values())):
        return table
    names = sorted(data, key=lambda name: name != "samples")
    return [_channel(name, data[name], arrays, dt_s, t0_s or 0.0) for name in names]


def _present(arrays: Mapping[str, Array], names: tuple[str, ...]) -> list[str]:
    return [spelled for name in names for spelled in arrays if spelled.lower() == name]


def _scalar(arrays: Mapping[str, Array], names: tuple[str, ...]) -> float | None:
    for name in _present(arrays, names):
        if arrays[name].size != 1:
            raise malformed(f"{name!r} holds {arrays[name].size} values: save one, in seconds")
        value = float(arrays[name].load().item())
        if not np.isfinite(value) or (names is _DT_NAMES and value <= 0):
            raise malformed(f"{name!r} is {value}: save it as a time in seconds")
        return value
    return None


def _steps_by(times_s: NDArray[Any], dt_s: float) -> bool:
    """Times at another step than the stated one are those of the triggers, not of the samples."""
    step_s = (float(times_s[-1]) - float(times_s[0])) / (len(times_s) - 1)
    return math.isclose(step_s, dt_s, rel_tol=1e-3)


def _axis_in_seconds(times: NDArray[Any], what: str, dt_s: float | None) -> tuple[float, float]:
    first, step = even_axis(times, what, dt_s)
    if step >= LONGEST_BARE_STEP:
        raise ambiguous(f"{what} rises by {step:g}, which seems no time in seconds: save seconds")
    return first, step


def _as_table(array: Array) -> list[Channel]:
    """The channels of a narrow matrix whose first column is time, as ``column_stack`` makes."""
    count, points = array.rows.shape
    if array.dtype.kind != "f" or not 1 < points <= _MOST_TABLE_COLUMNS:
        return []
    if count < _FEWEST_TABLE_ROWS or not is_time_axis(array.rows[:_FEWEST_TABLE_ROWS][:, 0]):
        return []
    times_s, *columns = array.load().T
    t0_s, dt_s = _axis_in_seconds(times_s, "the first column", None)
    return [
        Channel(str(number), column[None].copy(), dt_s, t0_s=t0_s)
        for number, column in enumerate(columns, 1)
    ]


def _channel(
    name: str, array: Array, arrays: Mapping[str, Array], dt_s: float | None, t0_s: float
) -> Channel:
    count, points = array.rows.shape

    def companion(suffix: str, whole_from: int | None = None, to: float = np.inf) -> Any:
        key = next((k for k in (name + suffix, name.removesuffix("s") + suffix) if k in arrays), "")
        if not key:
            return None
        values = arrays[key].load().ravel()
        if len(values) != count:
            raise malformed(
                f"{key!r} has {len(values)} values and {name!r} {count} rows: save one for each"
            )
        good = np.isfinite(values)
        if whole_from is not None:
            good &= (values >= whole_from) & (values <= to) & (values == np.round(values))
        if not good.all():
            raise malformed(f"{key}[{good.argmin()}] is {values[good.argmin()]}: correct it")
        return values.astype(np.float64 if whole_from is None else np.int64)

    starts_s, lengths = companion("_start"), companion("_length", 1, points)
    return Channel(
        name,
        array.rows,
        dt_s,
        unit="V" if array.dtype.kind == "f" else "counts",
        clip_codes=_clip_codes(array),
        lengths=None if lengths is None or (lengths == points).all() else lengths,
        shot_numbers=companion("_shot", 0, 2**53),
        **trigger_times(t0_s if starts_s is None else t0_s + starts_s),
    )


def _clip_codes(array: Array) -> tuple[float, float] | None:
    limits = code_limits(array.dtype) if array.dtype.itemsize <= 2 else None
    if limits is None or limits[0] < 0 or array.size == 0:
        return limits
    # A digitiser of one-sided pulses rests just above zero, where noise touches the floor
    # without harm to the pulse.
    first = array.rows[:1][0]
    return (-1, limits[1]) if np.median(first) < first.max() / 2 else limits
