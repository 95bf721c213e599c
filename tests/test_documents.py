"""The examples and the code of the documents run, and print the numbers that are shown."""

import re
import runpy
from decimal import Decimal
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]\d+)?|\de[-+]\d+)")


def named(path):
    return path.name


def assert_shows(shown, printed):
    """Another platform may round the last digit the other way, or refine a mesh differently."""
    ours, theirs = (NUMBER.split(" ".join(text.split())) for text in (shown, printed))
    assert ours[::2] == theirs[::2]
    for number, other in zip(ours[1::2], theirs[1::2], strict=True):
        digits = Decimal(number).as_tuple()
        if "e" in number and len(digits.digits) <= 2:  # an error bound
            assert 1 / 3 <= float(other) / float(number) <= 3
        else:
            assert abs(Decimal(other) - Decimal(number)) <= Decimal(10) ** digits.exponent


@pytest.mark.parametrize("printed", ["p 0.127 +/- 1e-09", "p 0.125 +/- 1e-07", "q 0.125 +/- 1e-09"])
def test_a_wrong_output_is_noticed(printed):
    with pytest.raises(AssertionError):
        assert_shows("p 0.125 +/- 1e-09", printed)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=named)
def test_an_example_prints_its_recorded_output(path, capsys, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(path.parent)
    working, temporary = tmp_path / "working", tmp_path / "temporary"
    working.mkdir()
    temporary.mkdir()
    monkeypatch.chdir(working)
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    monkeypatch.setattr("sys.argv", [str(path)])
    runpy.run_path(str(path))
    recorded = path.parent / "output" / f"{path.stem}.txt"
    shown = recorded.read_text(encoding="utf-8") if recorded.exists() else ""
    assert_shows(shown, capsys.readouterr().out)
    assert list(working.iterdir()) == []
    assert {png.name for png in temporary.rglob("*.png")} == set(re.findall(r"[\w-]+\.png", shown))


@pytest.mark.parametrize("path", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=named)
def test_a_document_shows_what_its_code_prints(path, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(\w+)\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    for language, text in blocks:
        if language == "python":
            exec(text, names)
    assert_shows("".join(text for kind, text in blocks if kind == "text"), capsys.readouterr().out)
    assert list(tmp_path.iterdir()) == []
