"""A fast simulation of the four processes of the FAIR Universe H->tautau challenge.

>>> from zgollum.fair_huc import simulate
>>> simulate(1000, seed=1).shape
(1000, 19)
"""

from zgollum.fair_huc.simulator.samples import (
    PROCESSES,
    simulate,
    simulate_process,
    write_simulation,
)

__all__ = ["PROCESSES", "simulate", "simulate_process", "write_simulation"]
