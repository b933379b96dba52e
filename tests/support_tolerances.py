"""A pytest plugin that takes the default absolute tolerance out of `pytest.approx`.

That default, 1e-12, is a whole picosecond, and more than any energy or noise density here.
"""

import pytest

DEFAULT_REL = 1e-6


def pytest_configure(config):
    lenient = pytest.approx

    def approx(expected, rel=None, abs=None, nan_ok=False):
        if abs is None:
            # Given abs alone, pytest would drop its default rel as well.
            rel, abs = DEFAULT_REL if rel is None else rel, 0
        return lenient(expected, rel, abs, nan_ok)

    patch = pytest.MonkeyPatch()
    patch.setattr(pytest, "approx", approx)
    config.add_cleanup(patch.undo)
