"""Writing a beam table, for a vendor's tool and for `table.weights`."""

import io
from pathlib import Path

import numpy as np

from bahw.beams.table import BeamTable
from bahw.errors import InputError
from bahw.files.tables import format_table
from bahw.files.text import write_bytes, write_text


def save_table(path: Path, table: BeamTable, pencils: int) -> None:
    """As CSV, or as complex weights [row, element] in a .npy file."""
    if path.suffix.lower() == ".csv":
        write_text(path, table_as_csv(table, pencils))
    elif path.suffix.lower() == ".npy":
        content = io.BytesIO()
        np.save(content, table.weights)
        write_bytes(path, content.getvalue())
    else:
        raise InputError(f"{path} is neither a .csv nor a .npy file; give it one of those endings")


def table_as_csv(table: BeamTable, pencils: int) -> str:
    """Each row's kind, direction and phases (0 to 360 degrees), and its amplitudes if any differ.

    The first `pencils` rows are pencil beams. A probe's direction is that of its strongest lobe.
    """
    sizes = np.abs(table.weights)
    parts = {"phase_deg": (np.angle(table.weights, deg=True) % 360).round(6) % 360}
    if np.ptp(sizes, axis=1).max() > 1e-9:
        parts["amplitude"] = (sizes / sizes.max(axis=1, keepdims=True)).round(6)
    names = [f"{part}_{element}" for part in parts for element in range(sizes.shape[1])]
    angles = table.azimuth_deg.round(3), table.elevation_deg.round(3)
    values = np.column_stack([*angles, *parts.values()]) + 0.0
    rows = (
        [row, "pencil" if row < pencils else "probe", *numbers]
        for row, numbers in enumerate(values.tolist())
    )
    return format_table(["row", "kind", "azimuth_deg", "elevation_deg", *names], rows)
