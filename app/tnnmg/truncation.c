/* Marks the components in which g is smooth at y. On those, rhs = r - g'(y) and extra = g''(y). */
void linearise(int n, const Terms *all, const double *values, const int *diagonal, const double *y,
               const double *r, bool *is_free, double *rhs, double *extra) {
  for (long node = 0; node < n; node++, y += BS, r += BS, is_free += BS, rhs += BS) {
    const Terms g = at_node(all, node);
    EACH(i) {
      is_free[i] = !g.fixed[i] & (g.lower[i] < y[i]) & (y[i] < g.upper[i]);
      EACH_KINK(i, k) is_free[i] &= (g.kink_weight[k] == 0) | (y[i] != g.kink_at[k]);
      rhs[i] = r[i] - kink_slope(g, i, y[i]);
    }
    EACH_GROUP(k) {
      const double *z = FROM_KINK(k, y), norm = group_norm(g, k, z);
      const double curvature = g.group_weight[k] / norm;
      double stiffness = 0;
      EACH(i) stiffness += fabs(values[(long)diagonal[node] * BLOCK + i * BS + i]);
      if (!(curvature < 1e8 * stiffness)) { /* so near the kink that it would swamp the matrix */
        EACH_MEMBER(k, i) is_free[i] = false;
        continue;
      }
      EACH_MEMBER(k, i) {
        rhs[i] -= curvature * z[i];
        EACH_MEMBER(k, j)
          extra[node * BLOCK + i * BS + j] += curvature * ((i == j) - z[i] / norm * z[j] / norm);
      }
    }
    EACH(i) rhs[i] = is_free[i] ? rhs[i] : 0;
  }
}
