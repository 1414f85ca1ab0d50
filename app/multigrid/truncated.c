/* The matrix T (A + E) T, where E (`extra`, or NULL) is block diagonal and T keeps the components
   that are free. It is never formed. Products and sweeps leave out the ghost columns. */

/* y = T (y + (A + E) x), for an x that is zero where it is not free. */
void multiply(int n, const int *indptr, const int *indices, const double *values,
              const bool *is_free, const double *extra, const double *x, double *y) {
  for (long row = 0; row < n; row++) {
    double *own = y + row * BS;
    bool any = false;
    EACH(i) any |= is_free[row * BS + i];
    if (any) add_product(n, row, indptr, indices, values, x, y);
    if (extra) EACH(i) EACH(j) own[i] += extra[row * BLOCK + i * BS + j] * x[row * BS + j];
    EACH(i) if (!is_free[row * BS + i]) own[i] = 0;
  }
}

/* A step of Gauss-Jordan elimination in place. */
__attribute__((always_inline)) static inline void eliminate(double a[BS][BS], int k) {
  const double pivot = a[k][k];
  a[k][k] = 1;
  EACH(j) a[k][j] *= 1 / pivot;
  EACH(i) if (i != k) {
    const double factor = a[i][k];
    a[i][k] = 0;
    EACH(j) a[i][j] -= factor * a[k][j];
  }
}

/* Inverts the diagonal blocks of the changed rows, on the components that are free and
   independent of each other. Returns whether a pivot was negative. */
int invert_diagonal(int n, const int *indptr, const int *indices, const double *values,
                    const bool *is_free, const double *extra, const bool *changed,
                    double *inverse) {
  bool indefinite = false;
  for (long row = 0; row < n; row++) {
    if (!changed[row]) continue;
    prefetch_diagonal(n, row, indptr, values);
    double a[BS][BS], size[BS], coupling[BS] = {0};
    bool kept[BS];
    EACH(i) EACH(j) a[i][j] = values[(long)indptr[row] * BLOCK + i * BS + j];
    if (extra) EACH(i) EACH(j) a[i][j] += extra[row * BLOCK + i * BS + j];
    add_row_sums(ghosts_of(n, indptr[row + 1], indices), indptr[row + 1], values, coupling);
    /* The smoother converges if twice the new block exceeds the old one plus the coupling. */
    EACH(i) if (coupling[i] > 0) {
      double margin = 2 * a[i][i];
      EACH(j) margin -= fabs(a[i][j]);
      a[i][i] += fmax(coupling[i] - 0.8 * fmax(margin, 0), 0) / 2;
    }
    EACH(i) size[i] = fabs(a[i][i]);
    /* Small pivots come last, or they would make the later ones of a singular block noise. */
    bool waits = false;
    EACH(k) {
      kept[k] = is_free[row * BS + k] && a[k][k] > 1e-3 * size[k];
      if (kept[k]) eliminate(a, k);
      else waits |= is_free[row * BS + k];
    }
    if (waits) EACH(k) if (is_free[row * BS + k] && !kept[k]) {
      indefinite |= a[k][k] < -1e-6 * size[k];
      kept[k] = a[k][k] > 1e-10 * size[k];
      if (kept[k]) eliminate(a, k);
    }
    EACH(i) EACH(j) inverse[row * BLOCK + i * BS + j] = kept[i] && kept[j] ? a[i][j] : 0;
  }
  return indefinite;
}

/* x += inverse * (r - extra * x), at one node. */
static inline void correct(const double *inverse, const double *extra, double *r, double *x,
                           double *change) {
  if (extra) EACH(i) EACH(j) r[i] -= extra[i * BS + j] * x[j];
  EACH(i) change[i] = inverse[i * BS] * r[0];
  for (int j = 1; j < BS; j++) EACH(i) change[i] += inverse[i * BS + j] * r[j];
  EACH(i) x[i] += change[i];
}

static inline bool is_frozen(const double *inverse) {
  bool any = false;
  EACH(i) any |= inverse[i * BS + i] != 0;
  return !any;
}

typedef struct {
  int n;
  const int *indptr, *indices;
  const double *values, *extra, *inverse;
  double *rest, *x;
} Sweep;

/* Relaxes a row again, and keeps `rest` as `forward` leaves it. */
static inline double relax_between(void *sweep, long row) {
  const Sweep *s = sweep;
  if (is_frozen(s->inverse + row * BLOCK)) return 0;
  const int first = s->indptr[row], end = ghosts_of(s->n, s->indptr[row + 1], s->indices);
  const double *extra = s->extra ? s->extra + row * BLOCK : NULL;
  double r[BS], change[BS];
  EACH(i) r[i] = s->rest[row * BS + i];
  gather(-1, first, end, s->indices, s->values, CACHED, s->x, r);
  correct(s->inverse + row * BLOCK, extra, r, s->x + row * BS, change);
  scatter(first + 1, end, s->indices, s->values, CACHED, true, change, s->rest);
  return gain_of(s->values + (long)first * BLOCK, change);
}

/* Marks the patches in which a sweep for b would gain much. */
void find_warm(int n, const double *inverse, const double *b, bool *is_warm) {
  double *gains = patch_gains(n);
  EACH_PATCH(patch, n) {
    double gain = 0;
    EACH_IN_PATCH(row, patch, n) gain += gain_of(inverse + row * BLOCK, b + row * BS);
    gains[patch] = gain;
  }
  mark_warm(n, gains, is_warm), free(gains);
}

/* A sweep of block Gauss-Seidel over the warm patches, outside of which x is zero. The right side in
   `rest` loses the lower triangle times x. If it dwells, it then marks the patches anew. */
void forward(int n, const int *indptr, const int *indices, const double *values,
             const double *extra, const double *inverse, bool *is_warm, int x_is_zero, int dwells,
             double *rest, double *x) {
  double *gains = patch_gains(n);
  EACH_PATCH(patch, n) if (is_warm[patch]) {
    double gain = 0;
    EACH_IN_PATCH(row, patch, n) {
      if (is_frozen(inverse + row * BLOCK)) continue;
      const int first = indptr[row], end = ghosts_of(n, indptr[row + 1], indices);
      double r[BS] = {0}, change[BS];
      prefetch_row(FORWARD, n, row, indptr, indices, values, BS, x, rest);
      if (!x_is_zero) gather(-1, first, end, indices, values, FORWARD, x, r);
      EACH(i) r[i] += rest[row * BS + i];
      correct(inverse + row * BLOCK, extra ? extra + row * BLOCK : NULL, r, x + row * BS, change);
      scatter(first + 1, end, indices, values, FORWARD, !x_is_zero, x + row * BS, rest);
      if (dwells) gain += gain_of(values + (long)first * BLOCK, change);
    }
    gains[patch] = gain;
  }
  Sweep sweep = {n, indptr, indices, values, extra, inverse, rest, x};
  if (dwells) mark_warm(n, gains, is_warm), dwell(n, gains, relax_between, &sweep);
  free(gains);
}

/* The sweep back, which needs only the upper triangle and what `forward` left. With the pattern's
   `patches`, and an x that is zero where they are not warm, it turns that into the residual. */
void backward(int n, const int *indptr, const int *indices, const double *values,
              const double *extra, const double *inverse, const bool *is_warm, const int *patches,
              double *rest, double *x) {
  for (long patch = (n + PATCH - 1) / PATCH - 1; patch >= 0; patch--) {
    if (!is_warm[patch]) {
      if (patches && reaches(patches, patch, is_warm)) EACH_IN_PATCH(row, patch, n) {
        const int end = ghosts_of(n, indptr[row + 1], indices);
        gather(-1, indptr[row], end, indices, values, CACHED, x, rest + row * BS);
      }
      continue;
    }
    for (long row = END_OF(patch, n) - 1; row >= patch * PATCH; row--) {
      if (is_frozen(inverse + row * BLOCK)) continue;
      const int first = indptr[row], end = ghosts_of(n, indptr[row + 1], indices);
      const double *own_extra = extra ? extra + row * BLOCK : NULL;
      double r[BS], change[BS];
      prefetch_row(BACKWARD, n, row, indptr, indices, values, BS, x, rest);
      EACH(i) r[i] = rest[row * BS + i];
      gather(-1, first, end, indices, values, BACKWARD, x, r);
      correct(inverse + row * BLOCK, own_extra, r, x + row * BS, change);
      if (!patches) continue;
      if (extra) EACH(i) EACH(j) r[i] -= own_extra[i * BS + j] * change[j];
      EACH(i) rest[row * BS + i] = r[i];
      scatter(first, end, indices, values, BACKWARD, true, change, rest);
    }
  }
}

/* The value that each component takes if all its neighbours are one, or one if that is more. It is
   one at twins. `sums` starts at zero. */
void find_damping(int n, const int *indptr, const int *indices, const double *values,
                  const bool *is_twin, double *sums, double *damping) {
  for (long row = 0; row < n; row++) {
    double sum[BS];
    EACH(i) sum[i] = sums[row * BS + i];
    for (long e = indptr[row] + 1; e < indptr[row + 1]; e++) EACH(i) {
      const double pull = -values[e * BLOCK + i * BS + i];
      sum[i] += pull, sums[(long)indices[e] * BS + i] += pull;
    }
    EACH(i) {
      const double ratio = sum[i] / values[(long)indptr[row] * BLOCK + i * BS + i];
      damping[row * BS + i] = is_twin[row] || !(ratio < 1) ? 1 : ratio > 0 ? ratio : 0;
    }
  }
}
