"""Sends 16-QAM from GNU Radio over bahw's tracked link, and counts the wrong symbols.

    python flowgraph.py                          # with GNU Radio's Python
    PYTHONPATH=. bahw demo link.yaml --ues 1 --seconds 1.1 # in another terminal, with bahw's

It prints a line for each block: its number, time, beams, SNR and wrong symbols.
"""

import argparse
import time

import numpy as np
import pmt
from gnuradio import blocks, digital, filter, gr, zeromq

BLOCK = 4096  # link.waveform.samples
SAMPLES_PER_SYMBOL, SPAN = 4, 12  # the pulse is SPAN symbols long

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--source", default="tcp://127.0.0.1:28500")
parser.add_argument("--sink", default="tcp://127.0.0.1:28501")
parser.add_argument("--blocks", type=int, default=200, help="stop after so many")
arguments = parser.parse_args()

qam = digital.constellation_16qam().base()
pulse = filter.firdes.root_raised_cosine(
    1, SAMPLES_PER_SYMBOL, 1, 0.35, SPAN * SAMPLES_PER_SYMBOL + 1
)
pulse = np.array(pulse) / np.linalg.norm(pulse)
sent = np.random.default_rng(1).integers(16, size=100_003)

graph = gr.top_block()
graph.connect(
    blocks.vector_source_b(sent.tolist(), repeat=True),
    digital.chunks_to_symbols_bc(qam.points()),
    filter.interp_fir_filter_ccf(SAMPLES_PER_SYMBOL, 0.5 * pulse),  # an RMS of 0.25
    zeromq.push_sink(gr.sizeof_gr_complex, 1, arguments.source, hwm=4),
)
decided = blocks.vector_sink_b()
graph.connect(
    zeromq.pull_source(gr.sizeof_gr_complex, 1, arguments.sink, pass_tags=True),
    filter.fir_filter_ccf(SAMPLES_PER_SYMBOL, 2 * pulse),
    digital.constellation_decoder_cb(qam),
    decided,
)

symbols = BLOCK // SAMPLES_PER_SYMBOL
graph.start()
print("block  time_s  aod_deg  aoa_deg  snr_db  wrong", flush=True)
try:
    for start in range(0, arguments.blocks * symbols, symbols):
        while decided.nitems_read(0) < start + symbols:
            time.sleep(0.01)
        tags = {str(t.key): pmt.to_double(t.value) for t in decided.tags() if t.offset == start}
        # The two filters delay the symbols by SPAN, so the first SPAN mix in the block before.
        heard = decided.data()[start + SPAN : start + symbols]
        due = sent.take(int(tags["block"]) * symbols + np.arange(len(heard)), mode="wrap")
        line = "{block:5.0f} {time_s:7.3f} {aod_deg:8.1f} {aoa_deg:8.1f} {snr_db:7.1f}"
        print(line.format(**tags), f"{np.sum(heard != due):6d}", flush=True)
except KeyboardInterrupt:
    pass
graph.stop()
graph.wait()
