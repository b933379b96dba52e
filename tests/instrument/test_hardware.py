"""Opt-in tests of a real scope, which must be triggering, with a signal on channel 1.

APDBENCH_SCOPE gives its VISA address, and APDBENCH_VISA_LIBRARY a backend if need be.
"""

import os
from threading import Event

import numpy as np
import pytest

from apdbench.analysis._core.shots import concatenate
from apdbench.instrument._link.errors import CancelledError
from apdbench.instrument._link.settings import ScopeSettings
from apdbench.instrument._scope.open import open_scope
from tests.instrument.support_rig import take

RESOURCE = os.environ.get("APDBENCH_SCOPE", "")
LIBRARY = os.environ.get("APDBENCH_VISA_LIBRARY", "")
pytestmark = pytest.mark.skipif(not RESOURCE, reason="APDBENCH_SCOPE names no oscilloscope")


@pytest.fixture
def scope():
    with open_scope(RESOURCE, visa_library=LIBRARY) as opened:
        yield opened


def test_check_passes_and_replays(cli, tmp_path):
    path = tmp_path / "check.jsonl"
    assert cli("check", RESOURCE, "--visa-library", LIBRARY, "-o", path, "--json").json["passed"]
    assert cli("check", "--replay", path).status == 0


def test_batches_of_any_size_agree(scope):
    scope.auto_range()
    singles = concatenate([scope.acquire(1) for _ in range(5)])
    many = concatenate(take(scope, 100))
    both = concatenate([singles, many])
    assert len(np.unique(both.codes, axis=0)) == 105
    assert both.clipped().mean() < 0.05
    shift_v = np.median(singles.values()) - np.median(many.values())
    assert abs(shift_v) < 0.02 * scope.settings.range_v


def test_a_cancelled_capture_leaves_the_scope_usable(scope):
    cancel = Event()
    cancel.set()
    with pytest.raises(CancelledError):
        scope.acquire(100, cancel=cancel)
    assert len(scope.acquire(1)) == 1


def test_the_scope_is_left_as_it_was_found():
    with open_scope(RESOURCE, visa_library=LIBRARY) as scope:
        found = scope.settings
        assert (
            scope.configure(ScopeSettings(range_v=2 * found.range_v, points=2 * found.points))
            != found
        )
        scope.acquire(3)
    with open_scope(RESOURCE, visa_library=LIBRARY) as scope:
        assert scope.settings == found
