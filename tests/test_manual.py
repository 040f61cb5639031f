"""The commands and code in the manual run as they are written, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def follow(page):
    """Run a page's sh and python blocks in order. A toml block is the reader's site/case.toml."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in re.findall(r"```(sh|python|toml)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if language == "sh":
            subprocess.run(["sh", "-ec", code], env=environment, check=True)
        elif language == "toml":
            Path("site/case.toml").write_text(code)
        else:
            exec(code, {})


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/walkthrough.md", "docs/api.md"])
def test_the_page_runs_and_gives_a_rate(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    follow(page)
    assert re.search(r"^total,.*,detected$", Path("results/rates.csv").read_text(), re.MULTILINE)
    if page == "docs/api.md":
        assert "total [ppb]" in capsys.readouterr().out


@pytest.mark.parametrize(
    "page", [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
