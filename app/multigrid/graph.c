/* The closeness of the entries of an upper triangle: by the matrix if there is one, else by the
   inverse square of the distance between the points, which have three coordinates. */
static inline double closeness_of(long row, long e, const int *indices, const double *values,
                                  const double *points) {
  if (values) return -values[e];
  double square = 1e-300;
  for (int c = 0; c < 3; c++) {
    const double step = points[3 * row + c] - points[3L * indices[e] + c];
    square += step * step;
  }
  return 1 / square;
}

/* Counts the neighbours of the first n nodes, and sums up the counts. */
void count(int n, const int *indptr, const int *indices, const double *values, int *ends) {
  for (int row = 0; row < n; row++)
    for (long e = indptr[row] + 1; e < indptr[row + 1]; e++) {
      if (values && !(values[e] < 0)) continue;
      ends[row]++;
      if (indices[e] < n) ends[indices[e]]++;
    }
  for (int row = 0; row < n; row++) ends[row + 1] += ends[row];
}

/* Fills each list backwards from its end, which thereby moves to its start. */
void fill(int n, const int *indptr, const int *indices, const double *values, const double *points,
          int *ends, int *neighbours, double *closeness) {
  for (int row = n - 1; row >= 0; row--)
    for (long e = indptr[row + 1] - 1; e > indptr[row]; e--) {
      if (values && !(values[e] < 0)) continue;
      const int column = indices[e], place = --ends[row];
      neighbours[place] = column, closeness[place] = closeness_of(row, e, indices, values, points);
      if (column < n) neighbours[--ends[column]] = row, closeness[ends[column]] = closeness[place];
    }
}
