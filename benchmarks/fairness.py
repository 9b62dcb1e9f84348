"""The price of fairness on Equity: prints a table, and draws docs/images/price-of-fairness.png."""

from pathlib import Path

import nrmab_agents
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.canvas import style_of

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "price-of-fairness.png"
CURVES = {"fairness": ("α", (0.25, 0.5, 1, 4, 16), "planner"), "quota": ("q", (0.5, 1), "gnn")}
OTHERS = ("random", "whittle", "planner")


def main() -> None:
    specs = {option: [f"planner:{option}={level}" for level in levels] for option, (_, levels, _) in CURVES.items()}
    results = nrmab_agents.evaluate(
        "NRMAB-Equity-v0", [*OTHERS, *specs["fairness"], *specs["quota"]], out="results/fairness"
    )
    rows = results.summary().set_index("agent")
    print(rows.filter(regex="^relative_gain|^worst_group").round(3).to_string())
    points = rows[["worst_group_active_fraction", "relative_gain"]] * [100, 1]

    figure, (axes,) = canvas.panels(1, 1, (6.8, 4.2))
    canvas.name_axes(axes, "worst group's active share (%)", "relative gain", "The price of fairness on Equity")
    labels = {name: name for name in OTHERS}
    for option, (symbol, levels, colour_of) in CURVES.items():
        curve = points.loc[["planner", *specs[option]]].to_numpy().T
        axes.plot(*curve, "o-", color=style_of(colour_of).colour, markersize=4, label=f"planner:{option}={symbol}")
        labels |= {spec: f"{symbol} = {level}" for spec, level in zip(specs[option], levels, strict=True)}
    for name in OTHERS:
        axes.plot(*points.loc[name], "o", color=style_of(name).colour)
    for name, label in labels.items():
        below = "quota" in name
        place = {
            "xytext": (-6, -11) if below else (6, 4),
            "textcoords": "offset points",
            "ha": "right" if below else "left",
        }
        axes.annotate(label, points.loc[name], size=9, color=canvas.INK, **place)
    axes.margins(0.1)
    axes.legend(frameon=False, loc="upper right")
    IMAGE.write_bytes(canvas.png(figure))


if __name__ == "__main__":
    main()
