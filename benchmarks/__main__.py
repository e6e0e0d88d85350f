"""Run the benchmarks that are named, or all. Each prints Markdown tables."""

import importlib
import sys

from benchmarks.measure import machine

BENCHMARKS = (
    *("kernel", "generator", "scaling", "workers", "tasks", "accuracy", "sweep", "paper"),
    *("models", "scenarios", "horizons", "first_passage", "earlier", "nested", "first_run"),
    *("threads", "small", "repeats", "precision", "coverage", "groups", "neurons"),
    "calibration",
)

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"No benchmark is named {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
print(machine(), flush=True)
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n## {name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()
