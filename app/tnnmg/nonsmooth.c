/* g(y) - g(x), summed node by node so that the difference is not lost to rounding. */
double difference(int n, const Terms *all, const double *x, const double *y) {
  long double total = 0;
  if (KINKS + GROUPS == 0) return 0;
  for (long node = 0; node < n; node++, x += BS, y += BS) {
    const Terms g = at_node(all, node);
    double sum = 0, step[BS], middle[BS];
    EACH(i) EACH_KINK(i, k)
      sum += g.kink_weight[k] * (fabs(y[i] - g.kink_at[k]) - fabs(x[i] - g.kink_at[k]));
    EACH(i) step[i] = y[i] - x[i], middle[i] = y[i] + x[i];
    EACH_GROUP(k) {
      const double norms = group_norm(g, k, x) + group_norm(g, k, y);
      if (norms > 0) sum += g.group_weight[k] * group_dot(g, k, step, middle) / norms;
    }
    total += sum;
  }
  return total;
}

/* gradient + mu, where mu is the subgradient of g at x that makes this shortest at each node.
   It is minus the proximal map of g's directional derivative, which is a function of g's kind. */
void residual(int n, const Terms *all, const double *x, const double *gradient,
              double *restrict out) {
  for (long node = 0; node < n; node++, x += BS, gradient += BS, out += BS) {
    const Terms g = at_node(all, node);
    double lower[BS], upper[BS], weight[BS], zero[BS] = {0}, group_weight[GROUPS + 1];
    double d[BS], b[BS];
    const Terms cone = {1, g.groups, lower, upper, weight, zero, group_weight, g.members};
    EACH(i) {
      lower[i] = x[i] <= g.lower[i] ? 0 : -INFINITY;
      upper[i] = x[i] >= g.upper[i] ? 0 : INFINITY;
      weight[i] = 0;
      EACH_KINK(i, k) weight[i] += (x[i] == g.kink_at[k]) * g.kink_weight[k];
      d[i] = 1, b[i] = -gradient[i] - kink_slope(g, i, x[i]);
    }
    for (int k = 0; k < g.groups; k++) {
      const double norm = group_norm(g, k, x);
      group_weight[k] = norm > 0 ? 0 : g.group_weight[k];
      if (norm > 0) EACH_MEMBER(k, i) b[i] -= g.group_weight[k] * x[i] / norm;
    }
    prox(cone, d, b, out);
    EACH(i) out[i] = -out[i];
  }
}
