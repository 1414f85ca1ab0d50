/* Minimises over one node, whose block is a and whose residual is r, with `coupling` added to the
   diagonal. Returns whether the node could move along a direction without positive curvature. */
__attribute__((always_inline))
static inline bool relax_node(Terms g, const double *a, const double *coupling, const double *r,
                              double *restrict y, double *restrict change) {
  bool joint = false, concave = false;
  double d[BS], b[BS], v[BS];
  EACH_GROUP(k) joint = true;
  UNROLLED EACH(i) {
    d[i] = fabs(a[i * BS + i]) + coupling[i];
    /* Norms couple the components, so all move at once, on a diagonal majorant of the block. */
    if (joint) EACH(j) d[i] += j == i || g.fixed[j] ? 0 : fabs(a[i * BS + j]);
    if (__builtin_expect(d[i] == 0, 0)) /* then the move is only a probe */
      d[i] = r[i] == 0 || y[i] == 0 ? 1 : fabs(r[i] / y[i]);
    b[i] = d[i] * y[i] + r[i];
  }
  if (joint) {
    EACH(i) if (g.fixed[i]) d[i] = INFINITY, b[i] = y[i];
    prox(g, d, b, v);
  }
  UNROLLED EACH(i) {
    if (!joint) {
      for (int j = 0; j < i; j++) b[i] -= a[i * BS + j] * change[j];
      v[i] = prox_component(g, i, d[i], b[i]);
    }
    if (__builtin_expect(g.fixed[i], 0)) v[i] = y[i];
    concave |= a[i * BS + i] <= 0 && v[i] != y[i];
    change[i] = v[i] - y[i];
    y[i] = v[i];
  }
  return concave;
}

typedef struct {
  int n;
  const int *indptr, *indices;
  const double *values;
  const Terms *all;
  double *y, *r, *change;
  bool concave;
} Sweep;

/* Relaxes a row again, while r has lost only the lower triangle times the change. If this is its
   last time, r loses the rest. */
__attribute__((always_inline))
static inline double relax_again(Sweep *s, long row, bool is_last) {
  const int first = s->indptr[row], end = s->indptr[row + 1];
  const int ghosts = ghosts_of(s->n, end, s->indices), direction = is_last ? BACKWARD : CACHED;
  const double *a = s->values + (long)first * BLOCK;
  double coupling[BS] = {0}, r[BS], more[BS], *change = s->change + row * BS;
  prefetch_row(direction, s->n, row, s->indptr, s->indices, s->values, BS, s->change, s->r);
  add_row_sums(ghosts, end, s->values, coupling);
  EACH(i) r[i] = s->r[row * BS + i];
  gather(-1, first, ghosts, s->indices, s->values, direction, s->change, r);
  if (is_last) EACH(i) s->r[row * BS + i] = r[i];
  EACH(i) r[i] -= coupling[i] * change[i];
  s->concave |= relax_node(at_node(s->all, row), a, coupling, r, s->y + row * BS, more);
  if (is_zero(more, 1)) return 0;
  EACH(i) change[i] += more[i];
  scatter(first + !is_last, ghosts, s->indices, s->values, direction, true, more, s->r);
  return gain_of(a, more);
}

static inline double relax_between(void *sweep, long row) { return relax_again(sweep, row, false); }

/* Sweeps forwards, dwells, and sweeps back. The residual r follows the change, but for the ghosts'. */
int sweep(int n, const int *indptr, const int *indices, const double *values, const int *patches,
          int size, const Terms *all, double *y, double *r, double *change) {
  Sweep s = {n, indptr, indices, values, all, y, r, change, false};
  bool *has_moved = patch_marks(size);
  double *gains = patch_gains(n);
  EACH_PATCH(patch, n) {
    double gain = 0;
    EACH_IN_PATCH(row, patch, n) {
      const int first = indptr[row], end = indptr[row + 1], ghosts = ghosts_of(n, end, indices);
      const double *a = values + (long)first * BLOCK;
      double coupling[BS] = {0}, move[BS];
      add_row_sums(ghosts, end, values, coupling);
      s.concave |= relax_node(at_node(all, row), a, coupling, r + row * BS, y + row * BS, move);
      EACH(i) change[row * BS + i] = move[i];
      if (is_zero(move, 1)) continue;
      gain += gain_of(a, move), has_moved[patch] = true;
      prefetch_row(FORWARD, n, row, indptr, indices, values, BS, r, r);
      scatter(first + 1, ghosts, indices, values, FORWARD, false, move, r);
    }
    gains[patch] = gain;
  }
  dwell(n, gains, relax_between, &s);
  for (long patch = (n + PATCH - 1) / PATCH - 1; patch >= 0; patch--) {
    if (!reaches(patches, patch, has_moved)) continue;
    for (long row = END_OF(patch, n) - 1; row >= patch * PATCH; row--) relax_again(&s, row, true);
    has_moved[patch] |= !is_zero(change + patch * PATCH * BS, END_OF(patch, n) - patch * PATCH);
  }
  free(has_moved), free(gains);
  return s.concave;
}
