"""Propagation between the BS and one UE: geometry, fading, motion and blockage."""
