version: 1
seed: 1
carrier_hz: 28000000000.0
frame:
  subcarriers: 256
  subcarrier_spacing_hz: 120000.0
  prefix: 0.25
  comb_size: 3
  beacon_symbols: 14
  burst_pairs: 0
  access_symbols: 14
  data_symbols: 68
  dwell_s: null
  max_offset_subcarriers: 6.0
bs:
  elements: 16
  chains: 1
  fingers: 4
  codebook: constant-modulus
  codebook_seed: null
  radio:
    spacing: 0.5
    rows: 1
    row_spacing: null
    positions: null
    responses: null
    element_pattern: 0.0
    backend: emulated
    wiring: full
    phase_bits: 6
    power_limit: per-element
    duplex: true
    table:
      pencils: 64
      probes: null
      span_deg: 45.0
      elevation_span_deg: null
      directions_deg: null
      weights: null
      patterns: null
    timed_sweep: null
  impairments:
    carrier_offset_hz: 0.0
    clock_offset_ppm: 0.0
    timing_offset_s: 0.0
    phase_noise_linewidth_hz: 0.0
    shared_reference: null
    mirrored: false
    gain_error_db: 1.0
    phase_error_deg: 10.0
    dead_elements: []
    coupling_db: null
    element_pattern_exponent: 0.0
    iq_gain_imbalance_db: 0.0
    iq_phase_imbalance_deg: 0.0
    dc_offset_db: null
    amplifier_backoff_db: null
    adc_bits: null
    clip_dbfs: null
    gain_control: 0.0
    leakage_db: null
    ignored_beams: 0.0
    late_beams: 0.0
    settling_s: 0.0
    turned_deg: 0.0
    turned_elements: []
ue:
  elements: 16
  chains: 1
  fingers: 4
  codebook: constant-modulus
  codebook_seed: null
  radio:
    spacing: 0.5
    rows: 1
    row_spacing: null
    positions: null
    responses: null
    element_pattern: 0.0
    backend: emulated
    wiring: full
    phase_bits: 6
    power_limit: per-element
    duplex: true
    table:
      pencils: 64
      probes: null
      span_deg: 45.0
      elevation_span_deg: null
      directions_deg: null
      weights: null
      patterns: null
    timed_sweep: null
  impairments:
    carrier_offset_hz: 45000.0
    clock_offset_ppm: 0.0
    timing_offset_s: 9.0e-07
    phase_noise_linewidth_hz: 0.0
    shared_reference: false
    mirrored: false
    gain_error_db: 1.0
    phase_error_deg: 10.0
    dead_elements: []
    coupling_db: null
    element_pattern_exponent: 0.0
    iq_gain_imbalance_db: 0.0
    iq_phase_imbalance_deg: 0.0
    dc_offset_db: null
    amplifier_backoff_db: null
    adc_bits: null
    clip_dbfs: null
    gain_control: 0.0
    leakage_db: null
    ignored_beams: 0.0
    late_beams: 0.0
    settling_s: 0.0
    turned_deg: 0.0
    turned_elements: []
  estimator: likelihood
  coherent: null
  adaptive: true
  refine: null
  confidence: 0.95
  max_slots: 500
  memory_slots: 60
  first_guess_deg: null
channel:
  model: paths
  snr_db: 1.0
  budget: null
  fading: none
  correlation: 0.0
  on_grid: false
  field_of_view_deg: 45.0
  elevation_view_deg: 30.0
  max_delay_s: 3.0e-08
  paths:
  - aod_deg: -20.0
    aoa_deg: 30.0
    power_db: 0.0
    delay_s: null
    aod_rate_deg_s: 0.0
    aoa_rate_deg_s: 0.0
    aod_spread_deg: 0.0
    aoa_spread_deg: 0.0
    k_factor_db: null
    aod_elevation_deg: null
    aoa_elevation_deg: null
    aod_elevation_rate_deg_s: 0.0
    aoa_elevation_rate_deg_s: 0.0
    aod_elevation_spread_deg: 0.0
    aoa_elevation_spread_deg: 0.0
  blockages: []
  speed_m_s: 0.0
  heading_deg: null
  bs_facing_deg: null
  ue_facing_deg: null
  cdl:
    profile: A
    delay_spread_s: 1.0e-08
  trace:
    file: null
    bs_node: 0
    ue_node: null
    start_step: 0
    frames_per_step: 10
    power: follow
ues: {}
access:
  resources: 8
  timeout_frames: 4
  max_backoff_frames: 32
link:
  subcarriers: 64
  payload_symbols: 4
  grants_per_frame: 4
  min_snr_db: 0.0
  narrowing: 4
  report_packets: 8
network:
  bs_host: 127.0.0.1
  air_host: 127.0.0.1
  base_port: 28400
  keys: null
  wait_s: 120.0
air:
  patience_s: 5.0
  frames_per_s: null
costs:
  reading_s: null
  turn_round_s: null
