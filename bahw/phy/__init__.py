"""The OFDM frame: beacons, synchronisation, bursts, access tones and data packets."""
