"""The programs in the manual and in the package's docstring."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

import limm

PAGE = Path(__file__).parents[3] / "docs" / "python.md"
PROGRAMS = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)


@pytest.mark.parametrize("program", PROGRAMS, ids=range(len(PROGRAMS)))
def test_a_program_of_the_manual(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("program.py").write_text(program)
    runpy.run_path("program.py")


def test_the_docstring():
    assert doctest.testmod(limm) == (0, 3)
