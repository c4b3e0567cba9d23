# The reference point with panels: an 8 x 8 BS and a 4 x 4 UE, steered in azimuth and elevation.
# `bahw init default` explains more keys.
version: 1
seed: 1
carrier_hz: 70 GHz

bs:
  elements: 64
  chains: 3
  fingers: 16
  radio: {backend: emulated, rows: 8}

ue:
  elements: 16
  chains: 2
  fingers: 4
  radio: {backend: emulated, rows: 4}
  impairments:
    carrier_offset_hz: 110 kHz
    timing_offset_s: 0.9 us

channel:
  snr_db: -33                    # before beamforming, over the whole band
  field_of_view_deg: 60          # a path's azimuths are drawn within this of broadside,
  elevation_view_deg: 30         # and its elevations within this of the horizon
  paths:
    - power_db: 0                # or give them, as in aod_deg: 20, aod_elevation_deg: -10
