"""The front end around an `ArrayControl`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.beams.table import BeamTable
from bahw.errors import BahwError, InputError, RadioError
from bahw.radio.antennas import as_weights
from bahw.radio.controls.interface import ArrayControl, Beam
from bahw.radio.front_end import FrontEnd
from bahw.radio.interface import Direction


class ControlledArray(FrontEnd):
    """An array with free weights on one channel, in front of the SDR's own board if it has one.

    Many arrays hold one beam for both directions, so each direction's beam is sent when the array
    faces that way, and only then.
    """

    def __init__(
        self,
        beamformer: Beamformer,
        directions: list[Direction],
        control: ArrayControl,
        carrier_hz: float,
        behind: FrontEnd | None,
    ) -> None:
        super().__init__(
            dict.fromkeys(directions, beamformer), np.arange(beamformer.array.elements)
        )
        self._control, self._carrier_hz, self._behind = control, carrier_hz, behind
        self._beams: dict[Direction, Beam] = {}
        self._facing: Direction | None = None
        self._sent: Beam | None = None
        self._opened = False

    @property
    def needs_calibration(self) -> bool:
        """Its maker has calibrated it."""
        return False

    def set_antennas(self, direction: Direction, gains: Complex) -> Complex:
        if (bits := self.beamformers[direction].phase_bits) is not None:
            step = 2 * np.pi / 2**bits
            gains = np.abs(gains) * np.exp(1j * step * np.round(np.angle(gains) / step))
        self._want(direction, Beam(gains.copy()))
        return gains

    def open(self) -> None:
        if self._behind:
            self._behind.open()
        self._opened = True
        with self._doing("opening"):
            self._control.open(self._carrier_hz)

    def tune(self) -> None:
        if self._behind:
            self._behind.tune()

    def face(self, direction: Direction) -> None:
        self._facing = self._sent = None
        if self._behind:
            self._behind.face(direction)
        with self._doing(f"turning to {direction}"):
            self._control.face(direction)
        self._facing = direction
        if direction in self._beams:
            self._want(direction, self._beams[direction])

    def close(self) -> None:
        """An array that was left facing out is turned to receive first."""
        with self._doing("closing"), ExitStack() as steps:
            steps.callback(self._forget)
            if self._behind:
                steps.callback(self._behind.close)
            if self._opened:
                steps.callback(self._control.close)
            if self._beams and self._facing != "receive":
                self.face("receive")

    def _forget(self) -> None:
        self._opened, self._facing, self._sent = False, None, None
        self._beams.clear()

    def _want(self, direction: Direction, beam: Beam) -> None:
        self._beams[direction] = beam
        if direction == self._facing and beam is not self._sent:
            self._sent = None
            with self._doing("changing beam"):
                self._control.select(direction, beam)
            self._sent = beam

    @contextmanager
    def _doing(self, what: str) -> Iterator[None]:
        try:
            yield
        except BahwError:
            raise
        except Exception as error:
            raise RadioError(
                f"the array control {type(self._control).__name__} failed while {what}: "
                f"{type(error).__name__}: {error}; check the array's power and cable"
            ) from error


class TableArray(ControlledArray):
    """An array that forms only the rows of its table.

    A calibration cannot change the rows. It changes what they are known to do.
    """

    def __init__(
        self,
        beamformer: Beamformer,
        directions: list[Direction],
        control: ArrayControl,
        carrier_hz: float,
        behind: FrontEnd | None,
        first_index: int,
    ) -> None:
        super().__init__(beamformer, directions, control, carrier_hz, behind)
        table = beamformer.table
        assert table is not None
        self._gains = as_weights(beamformer.array, "receive", table.weights)  # [row, element]
        self.rows = [
            Beam(gains / np.abs(gains).max(), first_index + row, float(azimuth), float(elevation))
            for row, (gains, azimuth, elevation) in enumerate(
                zip(self._gains, table.azimuth_deg, table.elevation_deg, strict=True)
            )
        ]
        for direction in directions:
            weights = as_weights(beamformer.array, direction, self._gains)
            turned = BeamTable(weights, table.azimuth_deg, table.elevation_deg)
            self.beamformers[direction] = replace(beamformer, table=turned)

    def calibrate(self, direction: Direction, responses: Complex) -> None:
        beamformer = self.beamformers[direction]
        gains = self._gains * responses / np.sqrt(np.mean(np.abs(responses) ** 2))
        weights = as_weights(beamformer.array, direction, gains)
        table = BeamTable.of_weights(beamformer.array, weights)
        self.beamformers[direction] = replace(beamformer, table=table)

    def steer(self, direction: Direction, weights: Complex) -> Complex:
        table = self.beamformers[direction].table
        assert table is not None
        row = int(table.nearest_rows(weights[0]))
        self._want(direction, self.rows[row])
        return table.weights[[row]]

    def nearest(self, direction: Direction, weights: Complex) -> tuple[list[Beam], Complex]:
        """The rows for weights [step, chain, element], and the weights that they apply."""
        table = self.beamformers[direction].table
        assert table is not None
        rows = table.nearest_rows(weights[:, 0])
        return [self.rows[row] for row in rows], table.weights[rows, None]

    def swept_to(self, direction: Direction, beam: Beam, arrived: bool) -> None:
        """A timed sweep went past the control, and has left that beam if it `arrived`."""
        self._sent = beam if arrived else None
        self._want(direction, beam)

    def set_antennas(self, direction: Direction, gains: Complex) -> Complex:
        raise InputError("an array with a beam table takes only its rows; use set_weights")
