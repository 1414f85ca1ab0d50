/* Minimises over one node, whose block is a and whose residual is r, with `coupling` added to the
   diagonal. Returns whether the node could move along a direction without positive curvature. */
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

/* A forward sweep. It subtracts from the residual r the lower triangle times the change. */
int sweep(int n, const int *indptr, const int *indices, const double *values, const int *diagonal,
          const Terms *all, double *y, double *r, double *change) {
  bool concave = false;
  for (long row = 0; row < n; row++) {
    double coupling[BS] = {0};
    if (row + AHEAD < n) prefetch(indptr[row + AHEAD], diagonal[row + AHEAD] + 1, values);
    add_product(-1, indptr[row], diagonal[row], indices, values, change, r + row * BS);
    add_ghost_coupling(n, indptr[row], indptr[row + 1], indices, values, coupling);
    concave |= relax_node(at_node(all, row), values + (long)diagonal[row] * BLOCK, coupling,
                          r + row * BS, y + row * BS, change + row * BS);
  }
  return concave;
}

/* Subtracts the rest, once the ghosts' changes are known. */
void finish_residual(int n, const int *indptr, const int *indices, const double *values,
                     const int *diagonal, const double *change, double *r) {
  for (long row = 0; row < n; row++) {
    if (row + AHEAD < n) prefetch(diagonal[row + AHEAD], indptr[row + AHEAD + 1], values);
    add_product(-1, diagonal[row], indptr[row + 1], indices, values, change, r + row * BS);
  }
}
