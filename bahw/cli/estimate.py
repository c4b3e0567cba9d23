"""`bahw estimate`"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bahw.cli import log_options, options
from bahw.cli.options import print_columns
from bahw.errors import InputError

if TYPE_CHECKING:
    from bahw.antenna.uniform import LinearArray, PlanarArray
    from bahw.arrays import Complex, Real
    from bahw.files.logs.log import BeamSet, PowerLog

_KEYS = {  # of the columns that the table may have
    "AoD (deg)": "aod_deg",
    "AoD elevation": "aod_elevation_deg",
    "AoA (deg)": "aoa_deg",
    "elevation": "elevation_deg",
}


def estimate(
    power: Annotated[Path, log_options.POWER],
    weights: Annotated[Path | None, log_options.WEIGHTS] = None,
    patterns: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Or each beam's measured gain, a row for each direction."
        ),
    ] = None,
    elements: log_options.ElementsOption = None,
    spacing: log_options.SpacingOption = None,
    columns: Annotated[
        int | None, typer.Option(metavar="N", help="The array is a panel with N columns.")
    ] = None,
    fov: Annotated[
        str | None,
        typer.Option(metavar="DEG", help="Search this far to each side of broadside, or LOW,HIGH."),
    ] = None,
    missing: log_options.MissingOption = None,
    beams: log_options.BeamsOption = None,
    unit: log_options.UnitOption = None,
    column: log_options.ColumnOption = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file from `bahw calibrate`.")
    ] = None,
    tx_weights: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The transmitter's beams, to find the AoD.")
    ] = None,
    tx_patterns: Annotated[Path | None, typer.Option(metavar="FILE", help="As --patterns.")] = None,
    tx_elements: Annotated[
        int | None, typer.Option(metavar="N", min=2, max=1024, help="As --elements.")
    ] = None,
    tx_spacing: Annotated[float | None, typer.Option(metavar="D", help="As --spacing.")] = None,
    tx_columns: Annotated[int | None, typer.Option(metavar="N", help="As --columns.")] = None,
    tx_fov: Annotated[str | None, typer.Option(metavar="DEG", help="As --fov.")] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Find the best direction for each row of any testbed's power log."""
    from bahw.beams.calibration import load_calibration
    from bahw.estimation.powerlog.advice import advise_on_view
    from bahw.estimation.powerlog.calibrated import calibrated_ends, seen_before
    from bahw.estimation.powerlog.ends import LoggedEnd
    from bahw.estimation.powerlog.inference import estimate_directions
    from bahw.estimation.powerlog.view import View
    from bahw.files.logs.log import beam_list, read_power_log
    from bahw.files.powers import PowerUnit
    from bahw.files.weights import Weights

    rx = _EndOptions("--", weights, patterns, elements, spacing, columns, fov)
    tx = _EndOptions("--tx-", tx_weights, tx_patterns, tx_elements, tx_spacing, tx_columns, tx_fov)
    if tx.is_given and not rx.is_given:
        raise InputError(
            "the --tx- options are for a log of both ends; if only the transmitter changed beams, "
            "give those as --weights or --patterns, and read the answer as its angle"
        )
    view, tx_view = View.parse(fov, "--fov"), View.parse(tx_fov, "--tx-fov")
    if calibration is not None and elements is not None and spacing is None:
        rx = replace(rx, spacing=load_calibration(calibration, elements).spacing)
    heard, sent = rx.read(missing), tx.read(missing) if tx.is_given else None
    log = read_power_log(
        power,
        beam_list(heard, rx.file),
        None if sent is None else beam_list(sent, tx.file),
        missing=missing,
        beams=beams,
        unit=PowerUnit(unit) if unit else None,
        column=column,
    )
    used, seen, array = log.beams[1].max() + 1, None, None
    if isinstance(heard, Weights):
        values = heard.values[:used]
        learnt = None if calibration is None else load_calibration(calibration, values.shape[1])
        array = rx.array(values.shape[1], learnt.spacing if learnt else None)
        receivers = calibrated_ends(array, values, view, learnt)
        if sent is None:
            seen = seen_before(array, values, receivers[0], learnt)
        elif learnt and learnt.receive is None:
            raise InputError("signatures serve logs of one end only; learn element gains")
    elif calibration is not None:
        raise InputError("measured patterns hold the array's errors; leave out --calibration")
    else:
        receivers = [LoggedEnd.of_patterns(heard.of_first(used), view)]
    if isinstance(sent, Weights):
        # Whether the radio applies w or conj(w) matters once two paths add, so both are tried.
        sender = LoggedEnd.of_weights(tx.array(sent.values.shape[1], None), sent.values, tx_view)
        senders = [sender, sender.conjugated()]
    else:
        senders = [LoggedEnd.isotropic() if sent is None else LoggedEnd.of_patterns(sent, tx_view)]
    found = estimate_directions(log, [(a, b) for a in senders for b in receivers], seen)
    advise_on_view(receivers[0], array, found.angles_deg[log.heard, 1], "--fov")
    angles = dict(zip(_KEYS, found.angles_deg.reshape(-1, 4).T, strict=True))
    if sent is not None:
        tx_array = tx.array(sent.values.shape[1], None) if isinstance(sent, Weights) else None
        advise_on_view(senders[0], tx_array, found.angles_deg[log.heard, 0], "--tx-fov")
    else:
        del angles["AoD (deg)"], angles["AoD elevation"]
    if as_json:
        _print_json(angles, found.confidence)
    else:
        shown = {name: each for name, each in angles.items() if "deg" in name or each.any()}
        _print_table(log, shown, found.confidence)


@dataclass(frozen=True)
class _EndOptions:
    prefix: str
    weights: Path | None
    patterns: Path | None
    elements: int | None
    spacing: float | None
    columns: int | None
    fov: str | None

    @property
    def is_given(self) -> bool:
        given = self.weights, self.patterns, self.elements, self.spacing, self.columns, self.fov
        return any(each is not None for each in given)

    @property
    def file(self) -> Path:
        file = self.weights or self.patterns
        if file is None or (self.weights and self.patterns):
            raise InputError(
                f"the beams need one description; give either {self.prefix}weights or "
                f"{self.prefix}patterns"
            )
        return file

    def read(self, missing: float | None) -> "BeamSet":
        from bahw.files.patterns import read_patterns
        from bahw.files.weights import read_beam_weights

        if self.file is self.weights:
            steer = None if self.elements is None else self._steer
            return read_beam_weights(self.file, steer, f"{self.prefix}elements")
        for name in ("elements", "spacing", "columns"):
            if getattr(self, name) is not None:
                raise InputError(
                    f"{self.prefix}{name} has no effect on measured patterns; leave it out"
                )
        return read_patterns(self.file, missing)

    def _steer(self, azimuth_deg: "Real", elevation_deg: "Real") -> "Complex":
        array = self.array(self.elements or 1, None)
        if elevation_deg.min() < elevation_deg.max() and not array.steers_elevation:
            raise InputError(
                f"{self.file} steers in elevation too, so the array is a panel; give "
                f"{self.prefix}columns"
            )
        return array.pencil(azimuth_deg, elevation_deg)

    def array(self, elements: int, learnt_spacing: float | None) -> "LinearArray | PlanarArray":
        from bahw.antenna.uniform import LinearArray, PlanarArray

        given = learnt_spacing if self.spacing is None else self.spacing
        spacing = log_options.checked_spacing(given, f"{self.prefix}spacing")
        if self.columns is None:
            return LinearArray(elements, spacing)
        if self.columns < 1 or elements % self.columns:
            raise InputError(
                f"{self.prefix}columns is {self.columns}, but {self.file} has {elements} elements; "
                "give a number that divides them into whole rows"
            )
        return PlanarArray(self.columns, elements // self.columns, spacing)


def _print_json(angles: dict[str, "Real"], confidence: "Real") -> None:
    found = {_KEYS[name]: (each.round(3) + 0.0).tolist() for name, each in angles.items()}
    first = {"aoa_deg": found.pop("aoa_deg"), "confidence": confidence.round(4).tolist()}
    options.print_json(first | found)


def _print_table(log: "PowerLog", angles: dict[str, "Real"], confidence: "Real") -> None:
    names = log.labels or range(1, len(log.powers_db) + 1)
    rows = [["row", *angles, "confidence"]]
    for row, (name, heard) in enumerate(zip(names, log.heard, strict=True)):
        shown = "".join(filter(str.isprintable, str(name)))[:40]
        cells = (f"{each[row]:z.1f}" if heard else "no reading" for each in angles.values())
        rows.append([shown, *cells, f"{confidence[row]:.2f}"])
    print_columns(rows)
