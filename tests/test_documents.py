"""The examples and the code of the documents run."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def named(path):
    return path.name


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=named)
def test_an_example_prints_its_results(path, capsys):
    runpy.run_path(str(path))
    output = capsys.readouterr().out
    assert re.search(r"\d\.\d", output)
    assert not re.search(r"\bnan\b", output)


@pytest.mark.parametrize("path", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=named)
def test_a_document_shows_what_its_code_prints(path, capsys):
    blocks = re.findall(r"```(\w+)\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    for language, text in blocks:
        if language == "python":
            exec(text, names)
    shown = "".join(text for language, text in blocks if language == "text")
    assert capsys.readouterr().out == shown
