import re
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs" / "api.md"


def test_the_python_page_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for code in re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL):
        exec(code, {})
    assert (tmp_path / "results" / "rates.csv").exists()
    assert "total [ppb]" in capsys.readouterr().out
