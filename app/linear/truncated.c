/* The matrix T (A + E) T, where E (`extra`, or NULL) is block diagonal and T keeps the components
   that are free. It is never formed. */

/* y = T (A + E) x, for an x that is zero where it is not free. */
void multiply(int n, const int *indptr, const int *indices, const double *values,
              const bool *is_free, const double *extra, const double *x, double *y) {
  for (long row = 0; row < n; row++) {
    double sum[BS] = {0};
    bool any = false;
    EACH(i) any |= is_free[row * BS + i];
    if (any) add_product(1, indptr[row], indptr[row + 1], indices, values, x, sum);
    if (extra) EACH(i) EACH(j) sum[i] += extra[row * BLOCK + i * BS + j] * x[row * BS + j];
    EACH(i) y[row * BS + i] = is_free[row * BS + i] ? sum[i] : 0;
  }
}

/* Inverts the diagonal blocks of the changed rows, on the components that are free and
   independent of each other. Returns whether a pivot was negative. */
int invert_diagonal(int n, const int *indptr, const int *indices, const double *values,
                       const bool *is_free, const double *extra, const int *diagonal,
                       const bool *changed, double *inverse) {
  bool indefinite = false;
  for (long row = 0; row < n; row++) {
    if (!changed[row]) continue;
    double a[BS][BS], size[BS], coupling[BS] = {0};
    bool kept[BS];
    EACH(i) EACH(j) a[i][j] = values[(long)diagonal[row] * BLOCK + i * BS + j];
    if (extra) EACH(i) EACH(j) a[i][j] += extra[row * BLOCK + i * BS + j];
    add_ghost_coupling(n, indptr[row], indptr[row + 1], indices, values, coupling);
    /* The smoother converges if twice the new block exceeds the old one plus the coupling. */
    EACH(i) {
      double margin = 2 * a[i][i];
      EACH(j) margin -= fabs(a[i][j]);
      a[i][i] += fmax(coupling[i] - 0.8 * fmax(margin, 0), 0) / 2;
    }
    EACH(i) size[i] = fabs(a[i][i]);
    EACH(k) { /* Gauss-Jordan elimination in place */
      const double pivot = a[k][k];
      kept[k] = is_free[row * BS + k] && pivot > 1e-10 * size[k];
      indefinite |= is_free[row * BS + k] && pivot < -1e-6 * size[k];
      if (!kept[k]) continue;
      a[k][k] = 1;
      EACH(j) a[k][j] /= pivot;
      EACH(i) if (i != k) {
        const double factor = a[i][k];
        a[i][k] = 0;
        EACH(j) a[i][j] -= factor * a[k][j];
      }
    }
    EACH(i) EACH(j) inverse[row * BLOCK + i * BS + j] = kept[i] && kept[j] ? a[i][j] : 0;
  }
  return indefinite;
}

/* Block Gauss-Seidel. Memory is slow, so each `chunk` of rows is swept several times while it is
   in the cache. If x is zero, a first forward sweep skips what lies ahead. */
void relax(int n, const int *indptr, const int *indices, const double *values, const double *extra,
           const int *diagonal, const double *inverse, int chunk, int sweeps, int forward,
           int x_is_zero, const double *b, double *x) {
  const bool backward = !forward;
  const int chunks = (n + chunk - 1) / chunk, step = backward ? -1 : 1;
  for (int c = 0; c < chunks; c++) {
    const long first = (long)chunk * (backward ? chunks - 1 - c : c);
    const int count = n - first < chunk ? n - first : chunk;
    for (int sweep = 0; sweep < sweeps; sweep++) {
      long row = backward ? first + count - 1 : first;
      for (int k = 0; k < count; k++, row += step) {
        const long next = row + step * AHEAD;
        if (sweep == 0 && 0 <= next && next < n) prefetch(indptr[next], indptr[next + 1], values);
        const double *d = inverse + row * BLOCK;
        bool any = false;
        EACH(i) any |= d[i * BS + i] != 0;
        if (!any) continue;
        double r[BS];
        EACH(i) r[i] = b[row * BS + i];
        const int end = x_is_zero && sweep == 0 ? diagonal[row] : indptr[row + 1];
        add_product(-1, indptr[row], end, indices, values, x, r);
        if (extra) EACH(i) EACH(j) r[i] -= extra[row * BLOCK + i * BS + j] * x[row * BS + j];
        EACH(i) EACH(j) x[row * BS + i] += d[i * BS + j] * r[j];
      }
    }
  }
}
