import pytest


@pytest.fixture
def run_pytest(pytester, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")

    def run(source):
        pytester.makepyfile(source)
        return pytester.runpytest_subprocess("-p", "apdbench", "--strict-markers")

    return run


def test_the_fixture_costs_nothing_until_used_and_takes_the_nearest_setting(run_pytest):
    ended = run_pytest(
        """
        import sys
        import pytest

        pytestmark = pytest.mark.simulated_bench("rigol", preset="ingaas", gain=5)

        def test_unused():
            heavy = {"numpy", "scipy", "pyvisa", "pydantic", "typer", "apdbench.sim_backend"}
            assert not heavy & set(sys.modules)

        @pytest.mark.simulated_bench(gain=7, faults=["no-trigger"])
        def test_marks(simulated_bench):
            truth = simulated_bench.truth
            assert (simulated_bench.model, simulated_bench.faults) == ("rigol", ("no-trigger",))
            assert (truth.gain, truth.ionization_ratio) == pytest.approx((7, 0.45))

        @pytest.mark.parametrize("simulated_bench", ["lecroy", {"model": "lecroy"}], indirect=True)
        def test_parameters(simulated_bench):
            assert (simulated_bench.model, simulated_bench.faults) == ("lecroy", ())

        @pytest.mark.simulated_bench(gian=5)
        def test_misspelt(simulated_bench):
            pass
        """
    )
    ended.assert_outcomes(passed=4, errors=1)
    ended.stdout.fnmatch_lines(["*simulated_bench: unknown*'gian'*did you mean 'gain'*"])
