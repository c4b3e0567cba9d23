"""`bahw codebook`"""

import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bahw.cli import options
from bahw.errors import InputError

if TYPE_CHECKING:
    from bahw.beams.beamformer import Beamformer
    from bahw.config.scenario import Scenario

_log = logging.getLogger(__name__)


def codebook(
    scenario: options.ScenarioArgument,
    node: Annotated[str, typer.Option("--node", help="Whose array: bs, or a UE's id.")] = "bs",
    rows: Annotated[
        int, typer.Option("--rows", min=1, max=1024, help="How many beams the table holds.")
    ] = 64,
    pencils: Annotated[
        int | None,
        typer.Option("--pencils", min=1, help="How many are pencil beams; the rest are probes."),
    ] = None,
    span_deg: Annotated[
        float, typer.Option("--span", min=1, max=90, help="Cover azimuths within +- this.")
    ] = 60.0,
    elevation_span_deg: Annotated[
        float | None,
        typer.Option("--elevation-span", min=0, max=90, help="And elevations.  [default: 30]"),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="A .csv or .npy file, instead of stdout."),
    ] = None,
    changes: options.SetOption = None,
    seed: options.SeedOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Design a beam table: pencil beams for the link, and multi-finger probes for the search."""
    loaded = options.load(scenario, changes, seed)

    from bahw.beams.design import design_table, pencils_needed, worst_loss_db
    from bahw.beams.table_file import save_table, table_as_csv
    from bahw.config.antenna import ELEVATION_SPAN_DEG

    node = "ue1" if node == "ue" and node not in loaded.ues else node  # the section's name
    hardware = _free_beamformer(loaded, node)
    array = hardware.array
    if elevation_span_deg is not None and not array.steers_elevation:
        raise InputError(f"the array of {node} cannot steer in elevation; drop --elevation-span")
    spans_deg = span_deg, ELEVATION_SPAN_DEG if elevation_span_deg is None else elevation_span_deg
    if any(map(math.isnan, spans_deg)):
        raise InputError("a span is not a number; give it in degrees")
    pencils = pencils or pencils_needed(array, rows, spans_deg)
    if pencils > rows:
        raise InputError(f"--pencils is {pencils}, more than the {rows} rows; raise --rows")
    fingers, table_seed = loaded.node(node).fingers, loaded.codebook_seed(node)
    table = design_table(hardware, pencils, rows - pencils, spans_deg, fingers, table_seed)
    loss_db = round(worst_loss_db(hardware, table, spans_deg), 2)
    if out:
        save_table(out, table, pencils)
    if as_json:
        options.print_json(
            {
                "file": out and str(out),
                "rows": rows,
                "pencils": pencils,
                "probes": rows - pencils,
                "worst_loss_db": loss_db,
                "azimuth_deg": table.azimuth_deg.tolist(),
                "elevation_deg": table.elevation_deg.tolist(),
            }
        )
        return
    if not out:
        print(table_as_csv(table, pencils), end="")
    _log.info(
        "%d pencil beams, then %d probes. In the worst direction the best row is %.1f dB below a "
        "free pencil beam.",
        *(pencils, rows - pencils, loss_db),
    )


def _free_beamformer(scenario: "Scenario", node: str) -> "Beamformer":
    """The side that beacons pass through, as it would be without its present table."""
    from bahw.config.scenario import BS, check_node
    from bahw.daemons.radio_use import bs_transmitter, ue_receiver
    from bahw.radio.backends import make_radio

    check_node(scenario, node)
    radio = make_radio(scenario, node)
    beamformer = bs_transmitter(radio) if node == BS else ue_receiver(radio)
    if beamformer.array.elements == 1:
        raise InputError(f"{node} has one antenna, and so no beams; name another with --node")
    if beamformer.table is not None and beamformer.table.is_only_patterns:
        raise InputError(
            f"the beams of {node} are known only by their patterns, which say nothing of its "
            "elements; set elements to the array's own number"
        )
    return replace(beamformer.one_chain, table=None)
