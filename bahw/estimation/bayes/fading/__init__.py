"""The sampler of paths that fade, and so add in power.

Each tone of a pair of neighbouring RF chains is CN(0, C), with

    C = nu noise I + sum over paths of x phi (|A|^2 + eps) (G + eps I),    G = mean of B B^H

over the path's atom. The fade x is 1, or exponential and the same for a whole slot. With S the
tones' sample covariance, the log likelihood is -K (ln det C + tr C^-1 S), for K degrees of freedom.
A path is drawn with its own fades summed out, on a few levels, and the others' fades held.
"""
