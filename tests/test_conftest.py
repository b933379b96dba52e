"""The suite's own safeguards hold."""

from pathlib import Path

TESTS = Path(__file__).resolve().parent


def test_a_module_imported_beside_pytester_stays_imported(pytester):
    pytester.makeconftest((TESTS / "conftest.py").read_text("utf-8"))
    pytester.makepyfile(
        imported_once="",
        test_order="""
        import sys

        def test_first(pytester):
            import imported_once

        def test_second():
            assert "imported_once" in sys.modules
        """,
    )
    pytester.runpytest_subprocess("-p", "no:pytest-qt").assert_outcomes(passed=2)
