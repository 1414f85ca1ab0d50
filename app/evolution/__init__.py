"""Load steps and time steps: a sequence of minimisations. `loop.py` is the loop."""
