"""Timings of proxnewton, and of what one would run in its place."""
