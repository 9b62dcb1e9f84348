"""Tables for a paper or a README, in LaTeX or Markdown."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from nrmab_agents.evaluation.presenting import formatting, statistics
from nrmab_agents.evaluation.presenting.summary import summary_row
from nrmab_agents.evaluation.presenting.tables import Run
from nrmab_agents.text import printable
from nrmab_envs import checks

FORMATS = ("latex", "markdown")

_LATEX = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*`"},  # After the end of a row, [ and * would be its arguments.
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$\,", "≤": r"$\le$", "†": r"$^\dagger$", "–": "--", "−": "$-$"},
}


@dataclass(frozen=True)
class Bold:
    """A cell's text, to be set in bold."""

    text: str


Cell = str | Bold


def gain_table(run: Run, envs: Sequence[str], agents: Sequence[str]) -> list[list[Cell]]:
    """The headings, and a row of relative gains for each env. The first among these agents, alone or tied, are bold."""
    names = [formatting.short_name(label) for label in envs]
    lines: list[list[Cell]] = [["scenario", *agents]]
    for label, name in zip(envs, names if len(set(names)) == len(names) else envs, strict=True):
        rows, rewards = {agent: summary_row(run, label, agent) for agent in agents}, run.rewards(label)
        rivals = {agent: rewards[agent] for agent in agents if agent in rewards and not rows[agent]["reference"]}
        ranks = statistics.ranks(rivals, statistics.unit_of_gain(rewards))
        cells = {agent: _gain(row) for agent, row in rows.items()}
        firsts = [agent for agent in ranks if ranks[agent] == 1 and cells[agent] != formatting.MISSING]
        lines.append([name, *(Bold(text) if agent in firsts else text for agent, text in cells.items())])
    return lines


def _gain(row: formatting.Row) -> str:
    if row["status"] != "ok":
        return formatting.MISSING if row["status"] == "skipped" else "failed"
    marks = ("†" if row["reference"] else "") + (" (above the bound)" if row["above_bound"] else "")
    return formatting.gain(row).replace("-", "−") + marks


def typeset(lines: Sequence[Sequence[Cell]], format: str) -> str:
    """A table whose first line holds the headings, and whose first column names the rows. All text is escaped."""
    is_latex = checks.one_of("format", format, FORMATS) == "latex"
    headings, *rows = ([_latex(cell) if is_latex else _markdown(cell) for cell in line] for line in lines)
    if not is_latex:
        return "\n".join(f"| {' | '.join(line)} |" for line in (headings, ["---", *["--:"] * len(headings[1:])], *rows))
    start = f"\\begin{{tabular}}{{l{'r' * len(headings[1:])}}}"
    return "\n".join([start, r"\hline", *_ended([headings]), r"\hline", *_ended(rows), r"\hline", r"\end{tabular}"])


def _ended(rows: Iterable[list[str]]) -> list[str]:
    return [" & ".join(row) + r" \\" for row in rows]


def _latex(cell: Cell) -> str:
    if isinstance(cell, Bold):
        return f"\\textbf{{{_latex(cell.text)}}}"
    return "".join(_LATEX.get(sign, sign) for sign in re.sub("-(?=-)", "-\0", printable(cell))).replace("\0", "{}")


def _markdown(cell: Cell) -> str:
    if isinstance(cell, Bold):
        return f"**{_markdown(cell.text)}**"
    return re.sub(r"[\\|*_<>`\[\]$~&]", r"\\\g<0>", printable(cell))
