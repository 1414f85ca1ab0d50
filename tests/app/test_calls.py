import threading

import numpy as np
import pytest

from app.native import Library

SOURCE = """
double weighted(int n, double factor, const double *x, const int *where, const long *times,
                const bool *is_used) {
  double sum = 0;
  for (int k = 0; k < n; k++) if (!is_used || is_used[k]) sum += times[k] * x[where[k]];
  return factor * sum;
}
int advance(int k) { return k + 1; }
void wait_for(int *flags) {
  __atomic_store_n(flags, 1, __ATOMIC_SEQ_CST);
  for (long k = 0; k < 20000000000 && !__atomic_load_n(flags + 1, __ATOMIC_SEQ_CST); k++);
  flags[2] = flags[1];
}
"""
GOOD = [2, -1.0, np.array([0.5, 4.0]), np.array([1, 0], np.int32), np.array([3, 2]), None]


@pytest.fixture(scope="module")
def library():
    return Library(SOURCE)


def test_numbers_and_arrays_arrive_as_they_are(library):
    assert library.weighted(*GOOD) == -13.0
    read_only, long_long = np.frombuffer(GOOD[2].tobytes()), GOOD[4].astype(np.longlong)
    used = np.array([False, True])
    assert library.weighted(np.int64(2), 3, read_only, GOOD[3], long_long, used) == 3.0


def test_a_kernel_may_have_the_name_of_one_in_the_c_library(library):
    assert [repr(library.advance(k)) for k in (-2, -1, 7)] == ["-1", "0", "8"]


@pytest.mark.parametrize(
    ("place", "wrong"),
    [
        (0, 2.0),
        (1, "1"),
        (2, np.zeros(2, np.float32)),
        (2, np.zeros(4)[::2]),
        (2, np.zeros(2, ">f8")),
        (2, [0.5, 4.0]),
        (3, np.zeros(2, np.int64)),
        (4, np.zeros(2)),
        (5, np.zeros(2, np.uint8)),
    ],
)
def test_a_wrong_argument_is_refused(library, place, wrong):
    with pytest.raises((TypeError, ValueError)):
        library.weighted(*GOOD[:place], wrong, *GOOD[place + 1 :])


def test_a_missing_argument_is_refused(library):
    with pytest.raises(TypeError, match="expected 6 arguments, not 5"):
        library.weighted(*GOOD[:-1])


def test_other_threads_run_during_a_kernel(library):
    flags = np.zeros(3, np.int32)
    kernel = threading.Thread(target=library.wait_for, args=[flags])
    kernel.start()
    while not flags[0]:
        kernel.join(0.001)
    flags[1] = 1
    kernel.join()
    assert flags[2] == 1
