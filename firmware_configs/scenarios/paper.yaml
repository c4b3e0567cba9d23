# The scheme of Song, Haghighatshoar and Caire (arXiv 1708.09433) to the letter: its codebook,
# NNLS, one path on the grid, a limit on total power only, and synchronised radios.
# `bahw init default` explains more keys.
version: 1
seed: 1
carrier_hz: 70 GHz

frame:
  subcarriers: 2048              # F
  subcarrier_spacing_hz: 480 kHz
  prefix: 0.25
  comb_size: 3                   # F'
  beacon_symbols: 14             # S
  access_symbols: 14
  data_symbols: 356
  max_offset_subcarriers: 0      # the UE is given the BS's frequency

bs:
  elements: 32                   # M
  chains: 3                      # m
  fingers: 8                     # kappa_u
  codebook: paper
  radio: {backend: emulated, power_limit: total}

ue:
  elements: 32                   # N
  chains: 2                      # n
  fingers: 8                     # kappa_v
  codebook: paper
  estimator: nnls
  coherent: false                # a slot's symbols add in power
  adaptive: false
  radio: {backend: emulated, power_limit: total}

channel:
  snr_db: -33                    # before beamforming
  fading: common                 # one coefficient per slot for all subcarriers
  correlation: 0                 # alpha
  on_grid: true
