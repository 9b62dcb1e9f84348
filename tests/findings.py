"""Looking into the findings of an estimate or a plan."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "findings.md"
DOCUMENTED = set(re.findall(r"^\| `([a-z-]+)` \|", PAGE.read_text("utf-8"), re.MULTILINE))


class Codes(set):
    """Refuses to be asked for a code that does not exist, so that `not in` cannot pass by a misspelling."""

    def __contains__(self, code):
        assert code in DOCUMENTED
        return super().__contains__(code)


def codes(result):
    return Codes(finding.code for finding in result.findings)


def message(result, code):
    (found,) = (finding.message for finding in result.findings if finding.code == code)
    return found
