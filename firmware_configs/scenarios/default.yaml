# The paper's reference point, made to work on a real array: amplifiers limited per element,
# a path off the grid, and a UE that knows neither the BS's frequency nor its timing.
# A key that you leave out takes the value shown here, unless its comment names another.
version: 1
seed: 1                          # fixes the channels, the codebooks and the noise
carrier_hz: 70 GHz

frame:
  subcarriers: 2048              # F
  subcarrier_spacing_hz: 480 kHz
  prefix: 0.25                   # cyclic prefix, as a share of the symbol
  comb_size: 3                   # F', subcarriers per BS chain
  beacon_symbols: 14             # S
  access_symbols: 14
  data_symbols: 356
  dwell_s: null                  # virtual time; boards need auto, or a time for each slot
  max_offset_subcarriers: 6      # how far the UE searches for the BS's carrier; 0 = not at all

bs:
  elements: 32                   # M
  chains: 3                      # m
  fingers: 8                     # kappa_u, directions per pattern
  codebook: constant-modulus     # or paper, or sweep
  radio:
    backend: emulated
    spacing: 0.5                 # wavelengths
    wiring: full                 # or subarrays
    phase_bits: null             # null = continuous phases
    power_limit: per-element     # or total

ue:
  elements: 32                   # N
  chains: 2                      # n
  fingers: 8                     # kappa_v
  codebook: constant-modulus
  estimator: likelihood          # or nnls, or exhaustive
  adaptive: true                 # let the estimator choose the next receive patterns
  refine: null                   # measure pilots after access; null = unless the codebook is paper
  confidence: 0.95               # search until this probability of being within 3 dB
  max_slots: 500                 # give up after so many beacons without a link
  memory_slots: 60               # once connected, forget older evidence
  radio:
    backend: emulated
  impairments:                   # emulator only; none if left out
    carrier_offset_hz: 110 kHz
    timing_offset_s: 0.9 us

channel:                         # emulator only; each UE draws its own
  model: paths                   # or cdl, nist-qd, csv
  snr_db: -33                    # before beamforming, over the whole band
  fading: common                 # across subcarriers: common, independent or none
  correlation: 0                 # alpha, from one frame to the next
  on_grid: false
  paths:
    - power_db: 0                # angles and delay are drawn unless given, as in aod_deg: 20

# What single UEs change in `ue` and `channel`:
# ues:
#   near: {fingers: 16, channel: {snr_db: -20}}
#   far: {chains: 4, channel: {snr_db: -38}}

access:
  resources: 8                   # tones on the same one collide
  timeout_frames: 4
  max_backoff_frames: 32

link:
  subcarriers: 64                # a packet puts all the power on these
  payload_symbols: 4             # of QPSK, after the pilots
  min_snr_db: 0                  # the weakest ACK pilot that counts, per subcarrier
  narrowing: 4                   # a weaker link uses so many times fewer subcarriers; 1 = never

network:
  bs_host: 127.0.0.1
  base_port: 28400
