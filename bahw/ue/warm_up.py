"""A dry run of the UE's signal path, made before it joins."""

import logging

import numpy as np

from bahw.beams.beamformer import Beamformer
from bahw.beams.codebook import Codebook, CodebookKind
from bahw.beams.custom import SELDOM_USED, is_built_in
from bahw.estimation.bayes.warm_up import compile_a_part, compile_all
from bahw.phy.access import warm_up_link
from bahw.phy.beacon import beacon_waveform
from bahw.phy.burst import Burst, SweptCapture
from bahw.phy.sync import NO_OFFSETS
from bahw.protocol.pairs import Aperture
from bahw.seeds import generator
from bahw.ue.receiver import Receiver
from bahw.ue.settings import ReceiverSettings

_SLOTS = 4
_NOISE = 0.01  # low enough to lock on, or the kernels after the lock would not be reached

_log = logging.getLogger(__name__)


def warm_up(
    settings: ReceiverSettings, sender: Aperture, beamformer: Beamformer, again: bool = False
) -> None:
    """Hear a few made-up beacons with a receiver that is then thrown away.

    Kernels are compiled or loaded now, when no slot can be missed and no one is kept waiting.
    A UE that paces does it `again` for the BS's own array, and loads the rarer kernels too.
    """
    if settings.estimator == "likelihood":
        (compile_all if again else compile_a_part)()
    phy, rng = settings.frame, generator(0, "warm-up")
    warm_up_link(phy)
    bs = Beamformer(sender.array, phy.streams)
    sweeps = settings.estimator == "exhaustive"  # which would complain of other patterns
    kind: CodebookKind = "paper" if settings.codebook == "paper" else "constant-modulus"
    codebook = Codebook("sweep" if sweeps else kind, bs, max(1, bs.array.elements // 4), seed=0)
    receiver = Receiver(settings, bs.array, beamformer, bs_table=sender.table)
    if receiver.adaptive and not (again or is_built_in(settings.codebook)):
        _log.warning(SELDOM_USED)
    streams = np.stack([np.resize(row, phy.beacon_samples) for row in beacon_waveform(phy)])
    for slot in range(_SLOTS):
        bs_weights = codebook.weights(slot).astype(np.complex64)
        ue_weights = beamformer.streams(beamformer.realise(receiver.next_weights(bs_weights)))
        gains = np.outer(ue_weights.conj().sum(axis=1), bs_weights.sum(axis=1) + 0.1)
        noise = _NOISE * rng.standard_normal((beamformer.chains, 2 * phy.beacon_samples)).view(
            complex
        )
        receiver.hear(slot, bs_weights, ue_weights, (gains @ streams + noise).astype(np.complex64))
        receiver.belief()
    if receiver.expects_bursts:
        burst = Burst(phy, settings.burst_pairs, key=0)
        iq = gains @ np.pad(burst.waveform(), [(0, 0), (phy.symbol_samples,) * 2])
        iq += _NOISE * rng.standard_normal((len(iq), 2 * iq.shape[1])).view(complex)
        bs_streams, ue_streams = (
            np.array([each] * burst.pairs) for each in (bs_weights, ue_weights)
        )
        if readings := burst.read(SweptCapture(iq), NO_OFFSETS):
            receiver.add_burst(bs_streams, ue_streams, readings)
            receiver.belief()
