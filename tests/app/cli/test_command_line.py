import io
import subprocess
import sys

import pytest

from apdbench._cli import COMMANDS, main


def loaded_after(code):
    script = f"import sys\n{code}\nprint(*{{name.partition('.')[0] for name in sys.modules}})"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(run.stdout.splitlines()[-1].split())


def test_help_loads_nothing_heavy():
    loaded = loaded_after("from apdbench._cli import main; main(['--help'])")
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "pydantic", "pyvisa", "PyQt5", "matplotlib"}


def test_the_python_api_loads_no_qt():
    loaded = loaded_after("from apdbench import *")
    assert "numpy" in loaded
    assert not loaded & {"PyQt5", "pyqtgraph"}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_prints_on_a_console_with_a_legacy_code_page(monkeypatch, command):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert main([command, "--help"]) == 0
    assert f"apdbench {command}".encode() in console.buffer.getvalue()


def test_a_traceback_needs_debug(cli, tmp_path):
    quiet, loud = cli("info", tmp_path / "no.h5"), cli("info", tmp_path / "no.h5", "--debug")
    assert quiet.status == loud.status == 2
    assert "no.h5" in quiet.err
    assert ("Traceback" in quiet.err, "Traceback" in loud.err) == (False, True)
