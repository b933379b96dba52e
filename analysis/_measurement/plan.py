"""The designs that run side by side."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass

from apdbench.analysis._core import METHODS, Calibration, DesignRequest, Method
from apdbench.analysis._correlators import Design, design


@dataclass(frozen=True, eq=False)
class Plan:
    """The design of the method that was asked for, and the others that it is compared with."""

    request: DesignRequest
    designs: Mapping[Method, Design]

    @property
    def chosen(self) -> Design:
        return self.designs[self.request.method]

    @property
    def rivals(self) -> tuple[Design, ...]:
        return tuple(each for each in self.designs.values() if each is not self.chosen)


def make_plan(
    calibration: Calibration,
    request: DesignRequest,
    rivals: Iterable[Method] = (),
    check: Callable[[], None] | None = None,
) -> Plan:
    """Designs come in the order of `METHODS`. ``check`` is called before each, and may raise."""
    designs = {}
    for method in sorted({request.method, *rivals}, key=METHODS.index):
        if check is not None:
            check()
        designs[method] = design(calibration, **{**asdict(request), "method": method})
    return Plan(request, designs)
