"""How a channel of three off-grid paths concentrates in beamspace as the arrays grow."""

import numpy as np

from bahw.antenna.uniform import LinearArray
from bahw.arrays import Real
from bahw.files.tables import write_table
from sim_backend.experiments.paper.figure_run import FigureRun
from sim_backend.experiments.plots import figure_in

SIZES = (4, 8, 16, 32)
# Thirds and sixths lie a third of a cell off the grid at every size.
AOD_SINES = (-2 / 3, 1 / 6, 1 / 3)
AOA_SINES = (1 / 6, -2 / 3, 1 / 3)
FLOOR_DB = -30
TICKS = (-0.5, 0, 0.5)


def beamspace_power(elements: int) -> Real:
    """Each cell's share of the mean power of the three equal paths: [AoA, AoD]."""
    array = LinearArray(elements)
    cells = array.response(array.grid_sines()).conj()
    arrivals, departures = (
        np.abs(cells @ array.response(sines).T) ** 2 for sines in (AOA_SINES, AOD_SINES)
    )
    power = arrivals @ departures.T
    return np.asarray(power / power.sum())


def cells_holding(power: Real, share: float) -> int:
    """The fewest cells that together hold this share of the power."""
    return int(np.searchsorted(np.cumsum(np.sort(power, axis=None)[::-1]), share)) + 1


def sparsity(run: FigureRun) -> None:
    maps = {size: beamspace_power(size) for size in SIZES}
    write_table(
        run.table,
        ["elements", "aoa_cell", "aod_cell", "power_share"],
        (
            [size, aoa, aod, f"{share:.6g}"]
            for size, power in maps.items()
            for (aoa, aod), share in np.ndenumerate(power)
        ),
    )
    with figure_in(run.images, (7.0, 2.15)) as figure:
        row = figure.subplots(1, len(SIZES))
        for axes, (size, power) in zip(row, maps.items(), strict=True):
            low, high = -1 - 1 / size, 1 - 1 / size
            image = axes.imshow(
                10 * np.log10(power / power.max()),
                vmin=FLOOR_DB,
                origin="lower",
                extent=(low, high, low, high),
                interpolation="nearest",
            )
            axes.scatter(AOD_SINES, AOA_SINES, s=70, facecolors="none", edgecolors="red", lw=0.7)
            held = cells_holding(power, 0.9)
            axes.set_title(f"$M = N = {size}$\n90 % in {held} cells")
            axes.set(xlabel=r"$\sin\theta$ (AoD)", xticks=TICKS, yticks=TICKS)
        row[0].set_ylabel(r"$\sin\phi$ (AoA)")
        figure.colorbar(image, ax=row, shrink=0.62, aspect=14, pad=0.02, label="Mean power (dB)")
