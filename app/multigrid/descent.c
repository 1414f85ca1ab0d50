/* Vectors have COLUMNS entries a node. The blocks act on each group of BS of them. */
#define EACH_COLUMN(c) for (int c = 0; c < COLUMNS; c++)

/* y += factor * block * x, with the block or its transpose, at one node. */
static inline void apply(double factor, const double *block, bool transposed,
                         const double *restrict x, double *restrict y) {
  EACH(j) EACH_COLUMN(c) {
    const int i = c % BS;
    y[c] += factor * block[transposed ? j * BS + i : i * BS + j] * x[c - i + j];
  }
}

/* Sweeps forwards from x = 0 and back, and leaves b - A x in r, but for the ghosts' part. It spares
   the patches in which b is zero, as it is where u rests on a bound. */
void descend(int n, const int *indptr, const int *indices, const double *values, const int *patches,
             int size, const double *inverse, double *x, double *r) {
  bool *is_loaded = patch_marks(size);
  EACH_PATCH(patch, n) {
    const long first = patch * PATCH * COLUMNS, count = END_OF(patch, n) * COLUMNS - first;
    is_loaded[patch] = !is_zero(r + first, count / BS);
    if (!is_loaded[patch]) memset(x + first, 0, count * sizeof *x);
  }
  EACH_PATCH(patch, n) if (is_loaded[patch]) EACH_IN_PATCH(row, patch, n) {
    double own[COLUMNS] = {0};
    apply(1, inverse + row * BLOCK, false, r + row * COLUMNS, own);
    EACH_COLUMN(c) x[row * COLUMNS + c] = own[c];
    prefetch_row(FORWARD, n, row, indptr, indices, values, COLUMNS, r, r);
    for (long e = indptr[row] + 1, end = ghosts_of(n, indptr[row + 1], indices); e < end; e++)
      apply(-1, values + e * BLOCK, true, own, r + (long)indices[e] * COLUMNS);
  }
  for (long patch = (n + PATCH - 1) / PATCH - 1; patch >= 0; patch--) {
    if (!reaches(patches, patch, is_loaded)) continue;
    for (long row = END_OF(patch, n) - 1; row >= patch * PATCH; row--) {
      const int first = indptr[row], end = ghosts_of(n, indptr[row + 1], indices);
      double rest[COLUMNS], more[COLUMNS] = {0};
      EACH_COLUMN(c) rest[c] = r[row * COLUMNS + c];
      prefetch_row(BACKWARD, n, row, indptr, indices, values, COLUMNS, x, r);
      for (long e = end - 1; e >= first; e--)
        apply(-1, values + e * BLOCK, false, x + (long)indices[e] * COLUMNS, rest);
      EACH_COLUMN(c) r[row * COLUMNS + c] = rest[c];
      if (!is_loaded[patch]) continue;
      apply(1, inverse + row * BLOCK, false, rest, more);
      EACH_COLUMN(c) x[row * COLUMNS + c] += more[c];
      for (long e = first; e < end; e++)
        apply(-1, values + e * BLOCK, true, more, r + (long)indices[e] * COLUMNS);
    }
  }
  free(is_loaded);
}

/* Completes r, once the ghosts' x is known, and drops what is not free. Returns (b + r) . x */
double gain(int n, const int *indptr, const int *indices, const double *values,
            const bool *is_free, int has_ghosts, const double *b, const double *x, double *r) {
  double sum[COLUMNS] = {0}, total = 0;
  for (long row = 0; row < n; row++) {
    double *own = r + row * COLUMNS;
    for (long e = indptr[row + 1] - 1; has_ghosts && indices[e] >= n; e--)
      apply(-1, values + e * BLOCK, false, x + (long)indices[e] * COLUMNS, own);
    EACH_COLUMN(c) {
      if (!is_free[row * BS + c % BS]) own[c] = 0;
      sum[c] += (b[row * COLUMNS + c] + own[c]) * x[row * COLUMNS + c];
    }
  }
  EACH_COLUMN(c) total += sum[c];
  return total;
}
