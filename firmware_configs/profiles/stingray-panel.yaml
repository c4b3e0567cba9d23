# The X-band platform: Stingray (ADAR1000EVAL1Z), XUD1A and AD9081 on a ZCU102, at one URI.
# Its panel of 8 columns and 4 rows is steered in azimuth and elevation, on two chains.
# The board's boot script powers it up. bahw never resets it or touches its power pins.
version: 1
band_hz: [8 GHz, 11.5 GHz]
rows: 4                                # antennas 1 to 4 are the first column
steers_elevation: true                 # so each of the 32 antennas is an element
spacing_m: 0.015

transceiver:
  part: ad9081
  channels: 4
  tuning_hz: [4.2 GHz, 6.3 GHz]        # the XUD1A's IF band
  sample_rate_hz: [250 MHz, 250 MHz]   # fixed by the FPGA image; use a whole fraction of it
  buffer_samples: 65536                # the FPGA's memory for each channel; it cannot stream
  tx_gain_db: 0                        # digital, before the DAC
  max_tx_gain_db: 0

subarrays:                             # the two quarters side by side share a chain
  - {antennas: [1, 2, 5, 6, 9, 10, 13, 14], adc: 3, dac: 3}
  - {antennas: [3, 4, 7, 8, 11, 12, 15, 16], adc: 1, dac: 2}
  - {antennas: [19, 20, 23, 24, 27, 28, 31, 32], adc: 0, dac: 1}
  - {antennas: [17, 18, 21, 22, 25, 26, 29, 30], adc: 2, dac: 0}

adar1000:
  chips:                               # name or label: the antennas on channels 1 to 4
    adar1000_csb_1_1: [2, 6, 5, 1]
    adar1000_csb_1_2: [4, 8, 7, 3]
    adar1000_csb_1_3: [10, 14, 13, 9]
    adar1000_csb_1_4: [12, 16, 15, 11]
    adar1000_csb_2_1: [18, 22, 21, 17]
    adar1000_csb_2_2: [20, 24, 23, 19]
    adar1000_csb_2_3: [26, 30, 29, 25]
    adar1000_csb_2_4: [28, 32, 31, 27]
  bias:                                # the gates of the ADTR1107 amplifiers
    limit_v: -1.1                      # no gate may be set nearer to 0 V than this
    pa_on_v: -1.1
    pa_off_v: -2.5
    self_biased_lna: true

# The XUD1A ships wired for an external LO. If yours still is, delete `synthesiser` and the
# adf4371-0 line below, and feed it the frequency that `bahw doctor` prints.
mixers:
  - if_hz: 4.5 GHz
    side: high                         # mirrors the spectrum, which bahw undoes
    lo_range_hz: [8 GHz, 16 GHz]
    synthesiser: {device: adf4371-0, channel: altvoltage2}

# While its channel 2 is high, the TDD engine drives the T/R lines in place of the pins. Here it
# only holds levels: a channel rests at the polarity that it had when the engine was enabled.
# An FPGA image with the older axi-core-tdd, or with no engine, is turned by the pins alone.
on_open:
  - {device: adf4371-0, channels: [altvoltage2], values: {powerdown: 0}}
  # High receive gain, and the synthesiser's band.
  - {device: xud_control, channels: [voltage0, voltage5], values: {raw: 1}}
  # Both DMA triggers, channel 2 and the AD9081's receiver stay high.
  - device: iio-axi-tdd-0
    if_present: true
    channels: [channel0, channel1, channel2, channel3]
    values: {on_raw: 0, off_raw: 0, polarity: 1, enable: 1}
  - device: iio-axi-tdd-0
    if_present: true
    channels: [channel4, channel5]
    values: {on_raw: 0, off_raw: 0, polarity: 0, enable: 1}

# All four subarrays turn together, so it does not matter which XUD1A pin serves which.
on_transmit:
  - {device: xud_control, channels: [voltage1, voltage2, voltage3, voltage4], values: {raw: 1}}
  - {device: iio-axi-tdd-0, if_present: true, values: {enable: 0}}
  - {device: iio-axi-tdd-0, if_present: true, channels: [channel4, channel5], values: {polarity: 1}}
  - {device: iio-axi-tdd-0, if_present: true, values: {enable: 1}}
on_receive:
  - {device: iio-axi-tdd-0, if_present: true, values: {enable: 0}}
  - {device: iio-axi-tdd-0, if_present: true, channels: [channel4, channel5], values: {polarity: 0}}
  - {device: iio-axi-tdd-0, if_present: true, values: {enable: 1}}
  - {device: xud_control, channels: [voltage1, voltage2, voltage3, voltage4], values: {raw: 0}}
guard_s: 1 ms                          # from amplifiers off to LNAs on
