"""The flaws of an emulated radio. Only the emulator reads them."""

from pydantic import Field, NonNegativeInt

from bahw.config.settings import Hertz, Seconds, Settings


class ImpairmentSettings(Settings):
    """The defaults are a perfect radio."""

    # Oscillators, shared by the transmitter and the receiver
    carrier_offset_hz: Hertz = Field(0.0, ge=-1e10, le=1e10)
    """The oscillator is this much too high. What it sends moves up, what it hears down."""
    clock_offset_ppm: float = Field(0.0, ge=-10_000, le=10_000)
    """The sample clock is this much too fast. It does not move the carrier."""
    timing_offset_s: Seconds = Field(0.0, ge=-1000, le=1000)
    """A cyclic delay on what it hears, and the same advance on what it sends."""
    phase_noise_linewidth_hz: Hertz = Field(0.0, ge=0, le=1e9)
    """The full width of Wiener phase noise, which the radio's chains share."""
    shared_reference: bool | None = None
    """False gives each slot a random phase. True holds the phase on the short cut."""
    mirrored: bool = False
    """The spectrum is turned over, as by a mixer with its oscillator above the carrier."""

    # The array
    gain_error_db: float = Field(0.0, ge=0, le=20)
    """The RMS of each element's Gaussian error, drawn once for each direction."""
    phase_error_deg: float = Field(0.0, ge=0, le=360)
    """The same for the phase."""
    dead_elements: tuple[NonNegativeInt, ...] = Field((), max_length=1024)
    """Elements, counted from 0, that neither send nor hear."""
    coupling_db: float | None = Field(None, ge=-200, le=-6)
    """What an element passes to its neighbour. It falls as 1 / distance. Not for `responses`."""
    element_pattern_exponent: float = Field(0.0, ge=0, le=100)
    """q in a power pattern cos^q that the estimator does not know."""

    # Mixers, amplifiers and converters
    iq_gain_imbalance_db: float = Field(0.0, ge=-20, le=20)
    """The Q arm against the I arm. 1 dB leaves an image at -24.8 dB."""
    iq_phase_imbalance_deg: float = Field(0.0, ge=-60, le=60)
    """The same for the phase. 5 degrees leave an image at -27.2 dB."""
    dc_offset_db: float | None = Field(None, ge=-100, le=100)
    """The receiver adds a constant this far above the noise in the whole band."""
    amplifier_backoff_db: float | None = Field(None, ge=-30, le=100)
    """Each element's amplifier saturates this far above its share of the power."""
    adc_bits: int | None = Field(None, ge=1, le=24)
    """The receiver's bits of I and of Q, behind an ideal gain control."""

    # Faults of a bench, which a UE's warnings name
    clip_dbfs: float | None = Field(None, ge=-120, le=0)
    """I and Q saturate here. A virtual board has its own scale; else the noise is at -80 dBFS."""
    gain_control: float = Field(0.0, ge=0, le=1)
    """The share of a capture's dB above the noise that automatic gain takes away."""
    leakage_db: float | None = Field(None, ge=-200, le=40)
    """Signal that it hears past both arrays, against perfect beams on all the paths' power."""
    ignored_beams: float = Field(0.0, ge=0, le=1)
    """The share of commands after which the array keeps its beam. At 1 it stays at broadside."""
    late_beams: float = Field(0.0, ge=0, le=1)
    """The share of commands that bring the beam of the command before."""
    settling_s: Seconds = Field(0.0, ge=0, le=1000)
    """The array keeps its old beam for this long after a command."""
    turned_deg: float = Field(0.0, ge=-360, le=360)
    """The phase by which `turned_elements` have turned since the calibration."""
    turned_elements: tuple[NonNegativeInt, ...] = Field((), max_length=1024)
    """Counted from 0. Left out, they are the second half."""

    @property
    def holds_phase(self) -> bool:
        """Whether its carrier phase holds from slot to slot.

        Unless `shared_reference` says, an offset or phase noise shows an oscillator of its own.
        """
        if self.shared_reference is not None:
            return self.shared_reference
        return not (self.carrier_offset_hz or self.phase_noise_linewidth_hz)
