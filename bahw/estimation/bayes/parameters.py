"""Every prior and every budget of the estimator.

benchmarks/tune_likelihood.py measures what each does on the scoreboard's tuning cells.
Deviations are those of natural logarithms.
"""

from typing import NamedTuple


class Priors(NamedTuple):
    """Of the channel and the hardware."""

    next_path_odds: float = 0.5  # of one more fading path
    cluster_odds: float = 1.0  # added to those where the paths are clusters
    cluster_share: float = 0.3  # of paths that are clusters, until some are seen
    in_clusters: float = 0.6  # the share of paths that then lie within another
    jumps: float = 2.0  # of the paths of a fading chain try one in a sweep, at most
    hidden_path_odds: float = 0.5  # of a path twice as strong as the best one found
    level_deviation: float = 1.5  # of the paths' typical power, round the mean signal heard
    power_deviation: float = 1.1  # of one fading path round that
    change_rate: float = 3e-4  # the chance in a slot that a given path begins or ends
    noise_deviation: float = 0.2  # of the stated noise power; its tails are heavy
    pattern_error: float = 0.03  # the power that a unit-norm pattern leaks in any direction
    drift: float = 0.01  # the share of a steady path's power that fades
    floor: float = 0.007  # the share of the signal that no steady path explains
    floor_deviation: float = 1.5  # of these three


class FieldPriors(NamedTuple):
    """Of a diffuse channel. Each end's covariance is a trend plus a Gaussian in the sine."""

    aod_spread_deg: float = 7.5
    aoa_spread_deg: float = 6.5
    trend_variance: float = 0.9
    cluster_variance: float = 1.4
    speckle_deviation: float = 0.9
    looks: float = 1.75  # independent ones at the fading, in a slot's tones


class Tuning(NamedTuple):
    priors: Priors = Priors()
    field: FieldPriors = FieldPriors()

    # Sampling. Work is for one slot, in microseconds on the machine of docs/results.md.
    fading_chains: int = 8
    fading_draws: int = 8  # of each chain
    fading_work: float = 2800.0
    steady_chains: int = 20
    steady_draws: int = 3
    steady_work: float = 2200.0
    diffuse_chains: int = 6
    diffuse_draws: float = 2.5  # of each chain, for one slot
    diffuse_memory: float = 0.06  # the share of the slots over which old draws fade
    least_effort: float = 0.15  # the share of its work for the sampler that predicts worse
    stuck_nats: float = 10.0  # under the median chain's fit
    settled: float = 0.99  # the confidence from which not every slot is worth an update

    # Weighing the samplers. Odds are logarithms, in favour of the steady one.
    steady_odds: float = 2.5  # before any slot, with one chain at each end
    odds_per_reading: float = 3.0  # fewer, for each e-fold of readings in a slot
    most_odds: float = 6.0
    score_memory: float = 0.95  # the share of the evidence that the next slot keeps
    hedge: float = 0.4  # the share of the fading draws in the steady sampler's prediction
    diffuse_share: float = 0.25  # of the power outside a few points, which makes a channel diffuse
    handover_slots: float = 3.0  # after which the other samplers' work is then halved
    change_nats: float = 8.0  # of surprise, at which a change is as likely as not

    # Deciding.
    line_db: float = 2.3  # the loss that counts as 3 dB: a rival right on the line is a risk
    fading_lag: float = 0.2  # the share of a rise in confidence that is held back in a slot
    slow_lag: float = 0.55  # and that with steady or diffuse draws
    margin_db: float = 2.0  # the standard error of a loss, over the root of the pattern error

    # Probing.
    curiosity: float = 0.15  # the worth of telling apart two draws that agree on the best pair
    exploration: float = 2.5  # the worth of ruling out hidden paths
    focus: float = 0.4  # the share of a comb's power that goes to the likely paths
    comb_worth: float = 0.45  # against a pencil beam's, which the few draws judge better
    phase_worth: float = 22.0  # added where the phase between chains tells the direction
    greed: float = 2.75  # among clusters, a pair is worth its share of the best power to this power
    boredom: float = 0.25  # and that worth falls with this power of the looks that it has had


TUNING = Tuning()
