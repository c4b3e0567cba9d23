"""The sampler of paths that hold still, and so add in amplitude.

Only the magnitude z of each tone is used. With its missing phase drawn, the model is linear:

    z exp(j psi) = sum over paths of alpha d A B + e

where alpha is a path's amplitude and d its response on that tone: near 1 on every tone if the band
is too narrow to separate the delays, and independent from tone to tone if it is wide. A path's
cells are drawn with alpha integrated out. The variance of e is V of `draws`; most of it is common
to the tones, as pattern error is. While the fit is poor the floor is high, which anneals the chain.
"""
