"""A paper's figure: loss against seconds, over ten positions of a turntable.

python compare_on_radios.py          # emulated radios
python compare_on_radios.py usrp     # virtual USRPs

On a real bench, leave out `virtual`, and give a `bahw.Positioner` of your own.
"""

import sys

import numpy as np

import bahw
import sim_backend


def alternate(sounder: bahw.Sounder, slots: int) -> tuple[float, float]:
    """A scheme of your own: the UE sweeps, then the BS, then the UE again."""
    bs, ue = sounder.bs, sounder.ue
    angles = np.linspace(-45, 45, slots // 3)

    def strongest(bs_weights, ue_weights, planned):
        heard = sounder.measure_train(bs_weights, ue_weights, planned=planned)
        return angles[np.mean(np.abs(heard[:, 0, 0]) ** 2, axis=(1, 2)).argmax()]

    aoa = strongest(bs.pencils(0), ue.pencils(angles), planned=True)
    aod = strongest(bs.pencils(angles), ue.pencils(aoa), planned=True)
    # Only now must the BS be told anything, which costs a turn-round.
    return aod, strongest(bs.pencils(aod), ue.pencils(angles), planned=False)


table = bahw.compare(
    sys.argv[1] if len(sys.argv) > 1 else "bench",
    virtual=True,
    scheme=["beacon", "sector-sweep", alternate],
    trials=1,
    slots=[12, 24, 48],
    positioner="virtual",
    positions=np.linspace(-18, 18, 10),
    per_trial="trials.csv",
)
print(sim_backend.summarise(table)[["scheme", "slots", "seconds", "within_3db", "mean_loss_db"]])
print(f"the truth drifted by at most {table.truth_drift_db.max():.2f} dB")
sim_backend.plot_results(table, "loss.pdf", panels=["loss-seconds", "success-seconds"])
