"""Every tuned number of the estimator: priors, budgets and thresholds.

`LikelihoodEstimator.tuning` passes them down, and benchmarks/tune_likelihood.py measures what each
does on the scoreboard's tuning cells. Deviations are those of natural logarithms unless they have
a unit, and odds in nats are logarithms too. Numbers elsewhere in this package are sizes of tables,
limits of single precision, lengths of Metropolis steps, or coefficients of an approximation.
"""

from typing import Any, NamedTuple


class Priors(NamedTuple):
    """Of the channel and the hardware."""

    level_deviation: float = 1.5  # of the paths' typical power, round the mean signal heard
    noise_deviation: float = 0.2  # of the stated noise power; its tails are heavy
    pattern_error: float = 0.03  # the power that a unit-norm pattern leaks in any direction
    drift: float = 0.01  # the share of a steady path's power that fades
    floor: float = 0.007  # the share of the signal that no steady path explains
    floor_deviation: float = 1.5  # of these three
    hidden_path_odds: float = 0.5  # of a path twice as strong as the best one found

    # Steady paths. With n others there, a path is there at odds of
    # (n + `paths_present`) / (7 - n + `paths_absent`).
    paths_present: float = 2.0
    paths_absent: float = 1.0
    leakage_odds: float = 0.03  # of signal that gets past the arrays
    blocking_rate: float = 4e-5  # the chance in a slot that something steps into a path
    clearing_rate: float = 0.1  # and that it steps out again

    # The phase within a group, from one slot or pair to the next: medians of the RMS.
    wander_rad: float = 0.06  # of its random walk
    offset_rad: float = 0.09  # of its steady turn, which is a leftover carrier offset
    phase_deviation: float = 0.9  # of these two
    held_calm: float = 0.25  # the share of them between radios on one reference

    # Fading paths.
    next_path_odds: float = 0.5  # of one more
    cluster_odds: float = 1.0  # added to those where the paths are clusters
    cluster_share: float = 0.3  # of paths that are clusters, until some are seen
    in_clusters: float = 0.6  # the share of paths that then lie within another
    fading_share: float = 0.7  # of point paths whose power is new in each slot
    jumps: float = 2.0  # of the paths of a Markov chain try one in a sweep, at most
    power_deviation: float = 1.1  # of one path round the typical power
    change_rate: float = 3e-4  # the chance in a slot that a given path begins or ends


class FieldPriors(NamedTuple):
    """Of a diffuse channel. Each end's covariance is a trend plus a Gaussian in the sine."""

    aod_spread_deg: float = 7.5
    aoa_spread_deg: float = 6.5
    trend_variance: float = 0.9
    cluster_variance: float = 1.4
    speckle_deviation: float = 0.9
    signal_freedom: float = 1.75  # complex degrees of freedom of the fading, in a slot's tones


class Screening(NamedTuple):
    """Of the slots, before a sampler sees them."""

    interference: float = 100.0  # times the loudest slot so far, from which a flat one is void
    deepest_null: float = 2e-3  # added to every fading reading and its noise
    excess_noise_errors: float = 4.0  # standard errors by which the noise must exceed that stated
    useful_snr: float = 300.0  # through pencil beams: what to expect of a path while none is heard
    spread_per_ripple: float = 8.0  # a path 6 dB down, on independent tones, ripples by about 1/8
    dead_chain_slots: int = 4  # before an RF chain may be left out
    dead_chain_share: float = 0.5  # of the best RF chain's signal; fades may take that much
    dead_chain_errors: float = 2.0  # standard errors of that signal
    warning_slots: int = 40  # before a dead RF chain is named
    warning_share: float = 0.05  # and the share that it must be under


class Sampling(NamedTuple):
    """Work is for one slot, very roughly in microseconds on the machine of docs/results.md.

    "Chains" are Markov chains, and draws are those of each.
    """

    fading_chains: int = 8
    fading_draws: int = 8
    fading_work: float = 2800.0
    young_slots: float = 6.0  # so few leave many modes, and the fading work is up to threefold
    fading_stuck_nats: float = 12.0  # under the best chain's fit
    fading_stuck_nats_a_slot: float = 0.75  # more, as a spare path's fades alone gain half a nat
    steady_chains: int = 20
    steady_draws: int = 3
    steady_work: float = 2200.0
    stuck_nats: float = 10.0  # under the median chain's fit
    hopeless_nats: float = 50.0  # under the upper quartile's: the chain is replaced by a better one
    explorers: int = 2  # of such chains, which start again instead
    restarts: int = 3  # of the worst steady chains in a run, while others predict better
    suspected: float = 0.12  # the odds of a path that has cleared, from which chains try it
    start_floor: float = 0.1  # the share of the power that a start is taken to leave unexplained
    flat_ratio: float = 0.55  # of the powers' lower quartile to their median: leakage may rule
    flat_readings: int = 6  # that must be so flat
    fewest_sweeps: float = 4.0  # worth waking a steady sampler for
    burst_effort: float = 1.4  # times the work of as many slots
    burst_stages: int = 3  # between which stuck chains start again
    held_chains: int = 12
    held_effort: float = 0.5  # the least share of the steady work, in the first `trial_slots`
    trial_slots: float = 20.0  # after which it falls as their fourth power,
    least_held_effort: float = 0.05  # until it is not worth the trouble
    ruled_out_nats: float = 4.0  # against a lone path, which ends its trial after those slots
    one_path_draws: int = 32
    one_path_slots: int = 48  # by which the steady chains have found a lone path too
    one_path_work: float = 700.0  # at most
    one_path_freedom: float = 3.0  # of the prior of a factor on its V
    least_effort: float = 0.15  # the share of its work for a sampler that predicts worse
    leading_share: float = 0.1  # with less of the odds, a sampler waits until it has earned sweeps
    negligible: float = 0.01  # of the greatest weight of a draw
    settled_draws: int = 11  # that predict a slot once the answer is settled


class Langevin(NamedTuple):
    """The diffuse sampler's Markov chains."""

    diffuse_chains: int = 6
    diffuse_draws: float = 2.5  # of each chain, for one slot
    first_draws: int = 12
    kept_draws: int = 4  # of each chain, in one update
    diffuse_memory: float = 0.06  # the share of the slots over which old draws fade,
    memory_slots: int = 20  # with these added
    steps_a_draw: int = 3
    step: float = 0.5  # much longer ones would heat the chains
    inertia: float = 0.88
    ray_stiffness: float = 0.02  # the curvature that one degree of freedom adds along R
    cluster_stiffness: float = 9.0  # and along Z
    greatest_pull: float = 6.0  # of one reading, so that an outlier cannot throw a chain
    greatest_acceleration: float = 1.5  # where one patch holds most power, the posterior is steep


class Weighing(NamedTuple):
    """Of the hypotheses, by how well each predicts the next slot."""

    steady_nats: float = 2.5  # for a still room against fading, with one RF chain at each end
    nats_per_reading: float = 3.0  # fewer, for each e-fold of readings in a slot
    one_path_nats: float = -0.8  # for a lone path against several
    held_nats: float = 0.5  # for a phase that holds from slot to slot
    in_phase_nats: float = 2.0  # for RF chains that are in phase
    switch_nats: float = 1.5  # against the fading sampler's belief about that, to change it
    tied_nats: float = 4.0  # from which the steady sampler relies on that too
    most_nats: float = 6.0
    score_slots: float = 20.0  # over which the evidence fades,
    score_share: float = 0.5  # or this share of the slots if more, as weak ones say little each
    loudest: float = 6.0  # times the power expected: a reading counts as no louder, nor fainter
    outliers: float = 0.01  # the share of readings that no draw need explain
    hedge: float = 0.4  # the share of the fading draws in a still room's prediction
    phase_hedge: float = 0.4  # the share of a random phase in the prediction of one that holds
    diffuse_share: float = 0.29  # of the power outside a few points, which makes a channel diffuse
    few_points: int = 4
    scatter_floor: float = 0.25  # of the faintest useful path, added so that noise is not diffuse
    scatter_slots: float = 1.5  # over which that share is averaged
    prior_slots: float = 10.0  # with fewer, the prior alone scatters the draws: up to twice the bar
    handback: float = 0.72  # of that bar, under which the channel is no longer diffuse
    handover_slots: float = 6.0  # after which the other samplers' work is then halved
    forgiven_nats: float = 0.2  # of surprise, in each slot
    unsettling_nats: float = 1.5  # of surprise, from which every slot is worth an update again
    lapse_slots: int = 16  # of surprise, after which a search that is not sure starts again
    change_nats: float = 8.0  # of surprise, at which a change is as likely as not


class Pacing(NamedTuple):
    """An update waits until the slots have grown by a share, so the cost of a slot stays flat."""

    growth: float = 1 / 20
    diffuse_growth: float = 1 / 12
    surprised_growth: float = 1 / 30
    calm_growth: float = 1 / 8
    batch_growth: float = 1.0  # while more slots wait
    judging_growth: float = 1 / 8  # and then, while the RF chains may be out of phase
    settled_growth: float = 1 / 2
    memory_growth: float = 1 / 8  # of the slots remembered, at most: a path may be on the move
    batch_slots: int = 6  # the fewest that are worth an update within a batch
    effort_exponent: float = 0.7  # k slots get k to this power times the work of one
    still_upkeep: float = 2.0  # times the least effort, for a settled slot of a still room
    passing_effort: float = 0.5  # the share of that work for an update within a batch
    sure: float = 0.9  # the confidence from which a slot can surprise the steady draws
    calm: float = 0.95  # and those from which updates are rarer
    settled: float = 0.99


class Deciding(NamedTuple):
    line_db: float = 2.3  # the loss that counts as 3 dB: a rival right on the line is a risk
    margin_db: float = 2.0  # the standard error of a loss, over the root of the pattern error
    least_error_db: float = 0.25
    fading_lag: float = 0.2  # the share of a rise in confidence that is held back in a slot
    slow_lag: float = 0.55  # and that with steady or diffuse Markov chains
    tie_break: float = 0.5  # the worth of a pair's mean share of the best power, beside its chance
    listed_paths: int = 5  # of each draw
    same_pair: float = 0.4  # the share of one pair's power that another gathers, if it is the same
    faint: float = 0.01  # of a draw's best power: a weaker path is not listed
    rival: float = 0.2  # and a stronger one may be the best
    possible: float = 0.03  # a pair is listed if it is the best with this chance,
    present: float = 0.6  # or a path with this one,
    audible: float = 8.0  # and has this SNR: chance alone often makes a fainter pair seem possible
    hiding_places: int = 1024  # about; every beam of the UE is paired with a few of the BS's
    cleared_odds: float = 0.06  # of a path blocked until 16 slots ago; they go with that squared
    cleared_nats: float = 9.0  # the most that those slots can say for it
    hiding_leakage: float = 0.05  # of the mean signal: weaker leakage hides no path
    diffuse_far: float = 0.45  # of a diffuse draw's best power: the chance rises from 0 here
    diffuse_near: float = 0.7  # to 1 here, since a ramp needs fewer draws than a step
    diffuse_faint: float = 0.1
    same_lobe: float = 0.1


class Probing(NamedTuple):
    pencils: int = 30  # candidates
    random_rows: int = 90  # more, where the UE has a table
    wide_patterns: int = 7  # in the place of some, in a still room: patterns of random phases
    wide_worth: float = 1.5  # against a pencil beam's, times the answer's chance squared
    still_combs: int = 4  # candidates there for one RF chain; elsewhere there is one for each
    finger_snr: float = 100.0  # of the best pair, for each finger of a comb that keeps watch
    couples: int = 192  # of draws, that each candidate is to tell apart
    probed_places: int = 128  # where a stronger path could hide
    weaker_path_slots: int = 100  # in which a settled search of a still room seeks a second path
    planned_slots: int = 16  # at once, while the answer is settled
    agreeing_weight: float = 0.15  # of a couple that agrees on the best pair, beside 1
    exploration_weight: float = 2.5  # of ruling out hidden paths
    still_exploration: float = 9.0  # and that in a still room
    comb_jitter: float = 0.2  # the most that chance adds to a place's promise, for the first comb
    later_jitter: float = 20.0  # and for the others
    likely: float = 0.05  # the strength from which a comb spends a finger on a pair
    focus: float = 0.4  # the share of a comb's power that goes to the likely paths
    focus_gain: float = 1.5  # all of that once their strengths sum to 1 over this
    comb_worth: float = 0.45  # against a pencil beam's, which the few draws judge better
    simple_worth: float = 1.3  # added for a lone path or a held phase, which combs do not confuse
    phase_worth: float = 22.0  # added where the phase between RF chains tells the direction,
    least_points: float = 0.3  # times the square of the point paths' share above this
    power_exponent: float = 2.75  # among clusters, a pair is worth its share of the best to this
    repeat_exponent: float = 0.25  # over the times that it was listened to, to this
    repeat_loss: float = 0.9  # of a direction's worth, once another RF chain listens there


class Tuning(NamedTuple):
    priors: Priors = Priors()
    field: FieldPriors = FieldPriors()
    screening: Screening = Screening()
    sampling: Sampling = Sampling()
    langevin: Langevin = Langevin()
    weighing: Weighing = Weighing()
    pacing: Pacing = Pacing()
    deciding: Deciding = Deciding()
    probing: Probing = Probing()

    def changed(self, **values: float) -> "Tuning":
        """A copy with new values for parameters of any group."""
        if unknown := set(values).difference(*(group._fields for group in self)):
            raise ValueError(f"there is no parameter {unknown.pop()}")
        groups: list[Any] = list(self)
        return Tuning._make(
            group._make(type(old)(values.get(name, old)) for name, old in group._asdict().items())
            for group in groups
        )
