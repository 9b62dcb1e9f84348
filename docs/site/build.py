"""Build the manual as a searchable site, in build/site. A broken link fails the build.

The pages in docs/ are copied to build/manual, beside a home page made from the README and the generated pages: the
gallery of scenarios, the commands and the API.
"""

import re
import shutil
import sys
from pathlib import Path

from generated import api_page, commands_page, gallery_pages
from sphinx.cmd.build import build_main

ROOT = Path(__file__).parents[2]
SOURCES, SITE = ROOT / "build" / "manual", ROOT / "build" / "site"
OTHER_PAGES = {
    "README.md": "index",
    "CHANGELOG.md": "changelog",
    "CONTRIBUTING.md": "contributing",
    "data/README.md": "data",
    "plugins/nrmab-pagerank/README.md": "example-plugin",
}
CONTENTS = {
    "Start": "ideas glossary gallery results",
    "For researchers": "idea-to-paper scenarios environments rules libraries pettingzoo agents learners online "
    "leaderboard plugins example-plugin",
    "For analysts": "your-own-data weekly replay spreading file-formats records estimation real-logs findings",
    "Reference": "api commands performance paper theory data changelog",
    "Development": "contributing architecture",
}


def relinked(page: Path, names: dict[Path, str]) -> str:
    """The page's text, with its links leading from build/manual. A file that is no page becomes a download."""

    def relink(match: re.Match[str]) -> str:
        target = (page.parent / match[1]).resolve()
        return f"]({names[target]}.md" if target in names else f"](../../{target.relative_to(ROOT).as_posix()}"

    return re.sub(r"\]\((?!https?:|#)([^)#\s]+)(?=[)#])", relink, page.read_text("utf-8"))


def main() -> int:
    for folder in (SOURCES, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    SOURCES.mkdir(parents=True)
    names = {page: page.stem for page in ROOT.glob("docs/*.md")} | {ROOT / p: name for p, name in OTHER_PAGES.items()}
    pages = {name: relinked(page, names) for page, name in names.items()}
    pages |= {
        "api": api_page(),
        "commands": commands_page(),
        **gallery_pages(ROOT / "docs" / "scores.csv", SOURCES),
    }
    for caption, listed in CONTENTS.items():
        pages["index"] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *listed.split(), "```\n"]
        )
    for name, text in pages.items():
        (SOURCES / f"{name}.md").write_text(text, "utf-8")
    status = build_main(["--fail-on-warning", "--quiet", "-c", str(Path(__file__).parent), str(SOURCES), str(SITE)])
    print("The manual has faults: see above." if status else f"Open {(SITE / 'index.html').relative_to(ROOT)}")
    return status


if __name__ == "__main__":
    sys.exit(main())
