"""The neurons of `benchmarks/neurons.py` in Brian2. It runs in an environment of its own.

The arguments are N, the step, the horizon and a folder to build in. It prints the seconds of one
run of the compiled program, and the rate over the second half.
"""

import sys
import time

import brian2  # type: ignore[import-not-found]


def main(count: int, step: float, horizon: float, folder: str) -> None:
    second = brian2.second
    brian2.set_device("cpp_standalone", build_on_run=False)
    brian2.defaultclock.dt = step * second
    cells = brian2.NeuronGroup(
        count,
        "dv/dt = (-v + push / dt * second) / second + sqrt(2 / second) * xi : 1\npush : 1 (linked)",
        threshold="v > 2",
        reset="v -= 1",
        method="euler",
    )
    cells.v = "1.5 * rand()"
    # One hub adds up each step's spikes. That spares N² synapses.
    hub = brian2.NeuronGroup(1, "total : 1")
    hub.run_regularly("total = 0", when="before_synapses")
    synapses = brian2.Synapses(cells, hub, on_pre=f"total_post += {0.5 / count}")
    synapses.connect()
    cells.push = brian2.linked_var(hub, "total")
    monitor = brian2.PopulationRateMonitor(cells)
    brian2.Network(cells, hub, synapses, monitor).run(horizon * second)
    brian2.device.build(directory=folder, run=False)
    began = time.perf_counter()
    brian2.device.run(with_output=False)
    print(time.perf_counter() - began, monitor.rate_[len(monitor.t) // 2 :].mean())


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]), sys.argv[4])
