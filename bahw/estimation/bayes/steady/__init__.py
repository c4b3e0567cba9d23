"""The sampler of paths that hold still, and so add in amplitude.

With the unknown phase psi of each reading y drawn, the model is linear:

    y exp(j psi) = leakage + sum over paths of c alpha d A B + e

alpha is a path's amplitude, 0 if it is not there, and c is 0 in slots where it is blocked, else 1.
d is its response on that tone: near 1 on every tone if the band is too narrow to separate the
delays, and independent from tone to tone if it is wide. A path's cells are drawn with alpha
integrated out. The variance of e is V of `draws`; most of it is common to the tones, as pattern
error is. While the fit is poor the floor is high, which anneals the Markov chain.

psi is free in every reading, so that only magnitudes count, unless readings form a group: a slot's
RF chains, a burst, or all slots. `phases` has the model of a group.
"""
