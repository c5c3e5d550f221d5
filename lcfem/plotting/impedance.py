"""The impedance spectrum of a sweep of the carrier's frequency."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from lcfem.io.stored import StoredResult
from lcfem.plotting.curves import Panel, draw_panels, row_errors
from lcfem.plotting.labels import Labels, Unit


def impedance(result: StoredResult) -> Figure | None:
    """Bode's plot of 1 / (G + iωC) of each electrode, and its C and G; if the first key moves the frequency."""
    rows = result.diagnostics
    if result.summary["command"] != "sweep" or len(set(rows.get("frequency", np.zeros(1))[:2])) < 2:
        return None
    names = [name.removesuffix("_conductance") for name in rows if name.endswith("_conductance")]
    if len(names) == 2:  # both have the same admittance
        names = [max(names, key=lambda name: rows.get(f"{name}_voltage", np.ones(1)).max())]
    conductances, capacitances = (
        {name: rows[f"{name}_{kind}"] for name in names} for kind in ("conductance", "capacitance")
    )
    admittances = {name: conductances[name] + 2j * np.pi * rows["frequency"] * capacitances[name] for name in names}
    impedances = {name: 1 / values for name, values in admittances.items() if values.all()}
    labels, errors = Labels(result), row_errors(result)

    def panel(title: str, unit: str, curves: dict[str, np.ndarray]) -> Panel:
        of_curves = {name: errors[f"{name}_{title}"] for name in curves if f"{name}_{title}" in errors}
        return Panel(title, labels.unit(unit + labels.per, list(curves.values())), curves, of_curves)

    panels = [
        Panel(
            "|impedance|",
            Unit(1, "Ω" + labels.per.replace("/", " ")),
            {name: abs(values) for name, values in impedances.items()},
        ),
        Panel("phase", Unit(1, "degrees"), {name: np.angle(values, deg=True) for name, values in impedances.items()}),
        panel("capacitance", "F", capacitances),
        panel("conductance", "S", {name: values for name, values in conductances.items() if values.any()}),
    ]
    figure = draw_panels(result, panels)
    for axes in figure.axes if figure else ():
        if "|impedance|" in axes.get_ylabel():
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(LogFormatter())
    return figure
