"""What panels cost the estimator: an update beside a line's, and memory on a 32 x 32 panel.

OPENBLAS_NUM_THREADS=1 python benchmarks/array_cost.py [METHOD]
"""

import resource
import sys
import time

import numpy as np

import bahw

REFERENCE_SNR_DB = 17.7  # of a symbol through pencil beams, in the scenarios default and planar
TRIALS = 20


def slots_of_one_path(bs_array, ue_array, slots, seed):
    """Weights and symbols of one fading path, with 3 BS chains and 2 UE chains."""
    rng = np.random.default_rng(seed)
    bs, ue = (
        bahw.make_codebook(
            "constant-modulus",
            elements=array,
            chains=chains,
            fingers=array.elements // 4,
            slots=slots,
            seed=2 * seed + chains,
        )
        for array, chains in ((bs_array, 3), (ue_array, 2))
    )
    aod, aoa = (
        rng.uniform(-1, 1, 2) * [60, 30 * end.steers_elevation] for end in (bs_array, ue_array)
    )
    fades = rng.standard_normal((slots, 2)).view(complex) * 10 ** (REFERENCE_SNR_DB / 20)
    sent, heard = bs @ bs_array.pencil(*aod).conj() * fades, ue.conj() @ ue_array.pencil(*aoa)
    clean = (sent[:, :, None] * heard[:, None])[..., None, None]
    clean *= (bs_array.elements * ue_array.elements / 1024) ** 0.5
    return bs, ue, (clean + rng.standard_normal((slots, 3, 2, 3, 28)).view(complex)) / 2**0.5


def update_s(bs_array, ue_array, slots, seed, method):
    """The CPU time of each update."""
    aligner, times_s = bahw.Aligner(bs_array, ue_array, method=method, noise_power=1), []
    for slot in zip(*slots_of_one_path(bs_array, ue_array, slots, seed), strict=True):
        start_s = time.process_time()
        aligner.update(*slot)
        times_s.append(time.process_time() - start_s)
    return np.array(times_s)


def main(method):
    lines, panels = (bahw.LinearArray(32),) * 2, (bahw.PlanarArray(8, 8), bahw.PlanarArray(4, 4))
    runs = [
        [update_s(*ends, 50, seed, method) for ends in (lines, panels)]
        for seed in range(TRIALS + 1)
    ][1:]  # the first one compiles
    for first, last in ((1, 20), (41, 50)):
        line_ms, panel_ms = 1e3 * np.array(runs)[..., first - 1 : last].mean(axis=(0, 2))
        print(
            f"An update in slots {first} to {last}: {panel_ms:.2f} ms for 8 x 8 and 4 x 4 panels, "
            f"{panel_ms / line_ms:.1f} times that of two lines of 32 (target: 4)"
        )
    large_s = update_s(bahw.PlanarArray(32, 32), bahw.PlanarArray(8, 8), 200, 0, method)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"32 x 32 and 8 x 8 panels, 200 slots: {1e3 * np.median(large_s):.0f} ms an update "
        f"(median), {large_s.sum():.0f} s in all, peak memory {peak_mb:.0f} MB (target: 1000)"
    )


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "likelihood")
