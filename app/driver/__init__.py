"""Solves on the levels: where to start, and what each tells the next."""
