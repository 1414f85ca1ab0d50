/* Minimises over one node, whose block is a and whose residual is r, with `coupling` added to the
   diagonal. Returns whether the node could move along a direction without positive curvature. */
__attribute__((always_inline))
static inline bool relax_node(Terms g, const double *a, const double *coupling, const double *r,
                              double *y, double *change) {
  bool joint = false, concave = false;
  double d[BS], b[BS], v[BS];
  EACH_GROUP(k) joint = true;
  EACH(i) {
    d[i] = fabs(a[i * BS + i]) + coupling[i];
    /* Norms couple the components, so all move at once, on a diagonal majorant of the block. */
    if (joint) EACH(j) d[i] += j == i || g.fixed[j] ? 0 : fabs(a[i * BS + j]);
    if (d[i] == 0) d[i] = r[i] == 0 || y[i] == 0 ? 1 : fabs(r[i] / y[i]); /* only a probe */
    b[i] = d[i] * y[i] + r[i];
    change[i] = 0;
  }
  if (joint) {
    EACH(i) if (g.fixed[i]) d[i] = INFINITY, b[i] = y[i];
    prox(g, d, b, v);
  }
  EACH(i) {
    if (g.fixed[i]) continue;
    if (!joint) {
      EACH(j) b[i] -= a[i * BS + j] * change[j];
      v[i] = prox_component(g, i, d[i], b[i]);
    }
    concave |= a[i * BS + i] <= 0 && v[i] != y[i];
    change[i] = v[i] - y[i];
    y[i] = v[i];
  }
  return concave;
}

/* Sweeps forwards and back. The residual r follows the change, but for the ghosts'. */
int sweep(int n, const int *indptr, const int *indices, const double *values, const int *patches,
          int size, const Terms *all, double *y, double *r, double *change) {
  bool concave = false, *has_moved = patch_marks(size);
  for (long row = 0; row < n; row++) { /* r loses the lower triangle times the change */
    const int first = indptr[row], end = indptr[row + 1], ghosts = ghosts_of(n, end, indices);
    double coupling[BS] = {0};
    add_row_sums(ghosts, end, values, coupling);
    concave |= relax_node(at_node(all, row), values + (long)first * BLOCK, coupling, r + row * BS,
                          y + row * BS, change + row * BS);
    if (is_zero(change + row * BS, 1)) continue;
    has_moved[row / PATCH] = true;
    scatter(first + 1, ghosts, indices, values, FORWARD, change + row * BS, r);
  }
  for (long patch = (n + PATCH - 1) / PATCH - 1; patch >= 0; patch--) {
    if (!reaches(patches, patch, has_moved)) continue;
    for (long row = END_OF(patch, n) - 1; row >= patch * PATCH; row--) {
      const int first = indptr[row], end = indptr[row + 1], ghosts = ghosts_of(n, end, indices);
      double coupling[BS] = {0}, majorised[BS], more[BS];
      add_row_sums(ghosts, end, values, coupling);
      gather(-1, first, ghosts, indices, values, BACKWARD, change, r + row * BS);
      EACH(i) majorised[i] = r[row * BS + i] - coupling[i] * change[row * BS + i];
      concave |= relax_node(at_node(all, row), values + (long)first * BLOCK, coupling, majorised,
                            y + row * BS, more);
      if (is_zero(more, 1)) continue;
      has_moved[patch] = true;
      EACH(i) change[row * BS + i] += more[i];
      scatter(first, ghosts, indices, values, BS == 1 ? BACKWARD : CACHED, more, r);
    }
  }
  free(has_moved);
  return concave;
}
