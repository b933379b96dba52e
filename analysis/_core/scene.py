"""What the shots hold, beyond one pulse in steady noise."""

from dataclasses import dataclass
from typing import Literal, get_args

from apdbench.analysis._core.errors import InputError
from apdbench.analysis._core.settings import Setting, check_numbers

Choice = Literal["first", "strongest", "last"]


@dataclass(frozen=True, kw_only=True)
class Scene:
    """The options of a `Measurement`."""

    returns: int = Setting("Returns", "The most returns to report in a shot.", "", 1, 8, 1).field()
    choose: Choice = Setting(
        "Return to read out",
        "Which of several returns the statistics are of: first, strongest or last.",
        default="strongest",
    ).field()
    sum: int = Setting(
        "Shots to sum", "So many successive shots are aligned and summed.", "", 1, 1e6, 1
    ).field()
    fixed_threshold: bool = Setting(
        "Fixed threshold", "Keep the design's threshold when the noise changes.", default=False
    ).field()

    def __post_init__(self) -> None:
        check_numbers(self)
        for name in ("returns", "sum"):
            if (count := getattr(self, name)) % 1:
                raise InputError(
                    f"{name} is {count:g}: give a whole number", code="out-of-range", setting=name
                )
            object.__setattr__(self, name, int(count))
        if self.choose not in get_args(Choice):
            raise InputError(
                f"there is no return {self.choose!r}: choose first, strongest or last",
                setting="choose",
            )
