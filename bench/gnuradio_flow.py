"""The same job in GNU Radio, on raw samples: ZeroMQ source, backward wave, Db2 filter, threshold.

Run by the system's Python, which Debian's gnuradio package installs into.
"""

import os
import sys
import time

from gnuradio import blocks, filter, gr, zeromq

DB2 = [-0.48296291, 0.83651630, -0.22414387, -0.12940952]

flow = gr.top_block()
source = zeromq.sub_source(gr.sizeof_float, 2, sys.argv[1], 100, False, 1000, "")
split, backward = blocks.vector_to_streams(gr.sizeof_float, 2), blocks.sub_ff()
sink = blocks.null_sink(gr.sizeof_float)
flow.connect(source, split, backward, filter.fir_filter_fff(1, DB2), blocks.threshold_ff(5e3, 6e3), sink)
flow.connect((split, 1), blocks.multiply_const_ff(30.79), (backward, 1))
flow.start()
# A ZeroMQ source never ends, so the samples are counted at the sink.
while sink.nitems_read(0) < int(sys.argv[2]):
    time.sleep(0.002)
print("done", flush=True)
os._exit(0)
