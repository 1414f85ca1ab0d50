"""The inner method: Truncated Nonsmooth Newton Multigrid (Gräser and Sander, 2019)."""
