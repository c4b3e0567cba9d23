"""The sampler of a channel with more rays than could be told apart, as in 3GPP's clusters.

The logarithm of the power P over pairs of directions is a Gaussian field (a log-Gaussian process):

    ln P = U Z V^T + r R + constant,    mean of a reading = nu noise + |B|^2 P |A|^2

Z and R are standard normal. U U^T and V V^T are each end's covariance, which makes clusters, and R
is the speckle of single rays. A reading's power is Gamma distributed round its mean. Chains move by
underdamped Langevin dynamics (Horowitz 1991), with no Metropolis correction.
"""
