"""The suite's own safeguards hold."""

import ast
from pathlib import Path

import numpy as np
import pytest

from tests.test_docs import PAGES, python_blocks

TESTS = Path(__file__).resolve().parent


@pytest.mark.parametrize("wrap", [float, np.atleast_1d, lambda x: [x], lambda x: {"key": x}])
def test_approx_has_no_absolute_tolerance_of_its_own(wrap):
    assert wrap(2e-17) != pytest.approx(wrap(1e-17))
    assert wrap(2e-17) != pytest.approx(wrap(1e-17), rel=0.08)
    assert wrap(1e-30) != pytest.approx(wrap(0.0))


def test_approx_keeps_its_other_tolerances():
    assert pytest.approx(1e-17) == 1.0000009e-17
    assert pytest.approx(1e-17) != 1.0000011e-17
    assert pytest.approx(1e-17, rel=0.08) == 1.07e-17
    assert pytest.approx(1e-17, abs=2e-17) == 2e-17
    assert pytest.approx(1.0, abs=1e-9) != 1.0000001


def test_approx_is_as_strict_for_the_examples_and_the_manual(pytester):
    pytester.makepyfile("import pytest\ndef test_inner(): assert 2e-17 != pytest.approx(1e-17)")
    pytester.runpytest_subprocess("-p", "no:pytest-qt").assert_outcomes(passed=1)


def test_numpy_comparisons_state_their_absolute_tolerance():
    """NumPy's default is 10 ns. It cannot be patched, as the code under test would see that."""
    scripts = [*TESTS.rglob("*.py"), *(TESTS.parent / "examples").glob("*.py")]
    sources = {path: path.read_text("utf-8") for path in scripts}
    sources |= {page: "\n".join(python_blocks(page)) for page in PAGES}
    lenient = [
        f"{path.name}: {ast.unparse(call)}"
        for path, source in sources.items()
        for call in ast.walk(ast.parse(source))
        if isinstance(call, ast.Call)
        and ast.unparse(call.func).removeprefix("np.") in ("isclose", "allclose")
        and len(call.args) < 4
        and "atol" not in [keyword.arg for keyword in call.keywords]
    ]
    assert lenient == []


def test_a_module_imported_beside_pytester_stays_imported(pytester, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(TESTS.parent))
    pytester.makeconftest((TESTS / "conftest.py").read_text("utf-8"))
    pytester.makepyfile(
        imported_once="",
        support_tolerances="",
        test_order="""
        import sys

        def test_first(pytester):
            import imported_once

        def test_second():
            assert "imported_once" in sys.modules
        """,
    )
    pytester.runpytest_subprocess("-p", "no:pytest-qt").assert_outcomes(passed=2)
