static inline int root_of(int *parents, int k) {
  while (parents[k] != k) k = parents[k] = parents[parents[k]];
  return k;
}

/* Joins like components of two nodes unless their entry is below `weak` times one's diagonal, which
   includes the ghosts. Each component gets the least number in its piece. Returns whether an entry
   lies between two pieces. */
int join(int n, const int *indptr, const int *indices, const double *values, int size,
         const double *diagonal, double weak, int *pieces) {
  for (int k = 0; k < size * BS; k++) pieces[k] = k;
  bool *has_weak = calloc(n + 1, sizeof(bool)), is_parted = false;
  for (int row = 0; row < n; row++)
    for (long e = indptr[row] + 1; e < indptr[row + 1]; e++) {
      prefetch_block(FORWARD, e, values);
      EACH(i) {
        const int j = row * BS + i, k = indices[e] * BS + i;
        if (pieces[j] == pieces[k]) continue;
        const double entry = fabs(values[e * BLOCK + i * BS + i]);
        if (entry < weak * diagonal[j] || entry < weak * diagonal[k]) {
          has_weak[row] = true;
          continue;
        }
        const int a = root_of(pieces, j), b = root_of(pieces, k);
        pieces[a] = pieces[b] = pieces[j] = pieces[k] = a < b ? a : b;
      }
    }
  for (int k = 0; k < size * BS; k++) pieces[k] = pieces[pieces[k]];
  for (int row = 0; row < n && !is_parted; row++) if (has_weak[row])
    for (long e = indptr[row] + 1; e < indptr[row + 1]; e++)
      EACH(i) is_parted |= pieces[row * BS + i] != pieces[indices[e] * BS + i];
  free(has_weak);
  return is_parted;
}
