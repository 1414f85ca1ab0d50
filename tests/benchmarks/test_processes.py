from benchmarks.processes import solve


def test_the_peak_memory_is_not_the_callers():
    ballast = b"x" * 800_000_000
    assert 50e6 < solve("ball", "--levels", 1)["bytes"] < len(ballast)
