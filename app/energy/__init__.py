"""The discrete F on one level, as the outer method sees it."""
