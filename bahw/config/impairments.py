"""The flaws of an emulated radio. Only the emulator reads them."""

from pydantic import Field, NonNegativeInt

from bahw.config.settings import Hertz, Seconds, Settings


class ImpairmentSettings(Settings):
    """The defaults are a perfect radio."""

    # Oscillators, shared by the transmitter and the receiver
    carrier_offset_hz: Hertz = Field(0.0, ge=-1e10, le=1e10)
    clock_offset_ppm: float = Field(0.0, ge=-10_000, le=10_000)
    timing_offset_s: Seconds = Field(0.0, ge=-1000, le=1000)
    phase_noise_linewidth_hz: Hertz = Field(0.0, ge=0, le=1e9)
    shared_reference: bool | None = None
    mirrored: bool = False

    # The array
    gain_error_db: float = Field(0.0, ge=0, le=20)
    phase_error_deg: float = Field(0.0, ge=0, le=360)
    dead_elements: tuple[NonNegativeInt, ...] = Field((), max_length=1024)
    coupling_db: float | None = Field(None, ge=-200, le=-6)
    element_pattern_exponent: float = Field(0.0, ge=0, le=100)

    # Mixers, amplifiers and converters
    iq_gain_imbalance_db: float = Field(0.0, ge=-20, le=20)
    iq_phase_imbalance_deg: float = Field(0.0, ge=-60, le=60)
    dc_offset_db: float | None = Field(None, ge=-100, le=100)
    amplifier_backoff_db: float | None = Field(None, ge=-30, le=100)
    adc_bits: int | None = Field(None, ge=1, le=24)

    @property
    def holds_phase(self) -> bool:
        """Whether its carrier phase holds from slot to slot.

        Unless `shared_reference` says, an offset or phase noise shows an oscillator of its own.
        """
        if self.shared_reference is not None:
            return self.shared_reference
        return not (self.carrier_offset_hz or self.phase_noise_linewidth_hz)
