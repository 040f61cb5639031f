"""Score the product against reference models and field data.

Usage: python -m validation DATA [--only PART,...] [--write]

DATA holds `reference` and `field`. --write also rewrites docs/validation.md and its figure.
"""

import argparse
import re
from importlib import import_module
from pathlib import Path

from validation.releases import draw

DOCS = Path(__file__).resolve().parents[1] / "docs"
# A part's results go between its name's two markers in the page. What lies outside them is written by hand.
PART = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m validation", description="Score the product on outside data."
    )
    parser.add_argument("data", type=Path, help="the folder that holds reference and field")
    parser.add_argument("--only", help="parts to run, joined by commas, such as aermod,releases")
    parser.add_argument("--write", action="store_true", help="rewrite docs/validation.md and its figure")
    arguments = parser.parse_args()
    if not (arguments.data / "field").is_dir() or not (arguments.data / "reference").is_dir():
        parser.error(f"{arguments.data} does not hold the folders reference and field")
    page = (DOCS / "validation.md").read_text(encoding="utf-8")
    parts = [found[2] for found in PART.finditer(page)]
    chosen = arguments.only.split(",") if arguments.only else parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {unknown.pop()}. Choose from {', '.join(parts)}")

    results = {}
    for name in chosen:
        results[name] = import_module(f"validation.{name}").report(arguments.data).strip()
        print(results[name], end="\n\n", flush=True)
    if arguments.write:
        page = PART.sub(lambda at: f"{at[1]}{results[at[2]]}\n{at[3]}" if at[2] in results else at[0], page)
        (DOCS / "validation.md").write_text(page, encoding="utf-8")
        if "releases" in results:
            draw(arguments.data, DOCS / "images" / "releases.png")


if __name__ == "__main__":
    main()
