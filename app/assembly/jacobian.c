/* Marks the coordinates that change along each axis of a cell with BS corners, and returns whether
   a cell is not affine. Changes below this fraction of its shortest edge do not count. */
int survey(int cells, const int *corners, const double *x, double tolerance, bool *is_used) {
#define EDGE(from, axis, c) (x[3L * corners[from | 1 << axis] + c] - x[3L * corners[from] + c])
  bool is_twisted = false;
  for (long cell = 0; cell < cells; cell++, corners += BS) {
    double twist = 0, shortest = INFINITY, change[3 * AXES] = {0};
    for (int axis = 0; axis < AXES; axis++) {
      double length = 0;
      for (int c = 0; c < 3; c++) {
        length += fabs(EDGE(0, axis, c));
        EACH(from) if (!(from >> axis & 1)) {
          change[c * AXES + axis] += fabs(EDGE(from, axis, c));
          twist += fabs(EDGE(from, axis, c) - EDGE(0, axis, c));
        }
      }
      if (length < shortest) shortest = length;
    }
    is_twisted |= !(twist <= tolerance * shortest);
    for (int k = 0; k < 3 * AXES; k++) is_used[k] |= !(change[k] <= tolerance * shortest);
  }
  return is_twisted;
}
