/* g(x) for a point within the bounds. */
double value(int n, const Terms *all, const double *x) {
  long double total = 0;
  if (KINKS + GROUPS == 0) return 0;
  for (long node = 0; node < n; node++, x += BS) {
    const Terms g = at_node(all, node);
    double sum = 0;
    EACH(i) EACH_KINK(i, k) sum += g.kink_weight[k] * fabs(x[i] - g.kink_at[k]);
    EACH_GROUP(k) sum += g.group_weight[k] * group_norm(g, k, FROM_KINK(k, x));
    total += sum;
  }
  return total;
}

/* g(y) - g(x), summed node by node so that the difference is not lost to rounding. */
double difference(int n, const Terms *all, const double *x, const double *y) {
  long double total = 0;
  if (KINKS + GROUPS == 0) return 0;
  for (long node = 0; node < n; node++, x += BS, y += BS) {
    const Terms g = at_node(all, node);
    double sum = 0, step[BS], middle[BS];
    EACH(i) EACH_KINK(i, k)
      sum += g.kink_weight[k] * (fabs(y[i] - g.kink_at[k]) - fabs(x[i] - g.kink_at[k]));
    EACH(i) step[i] = y[i] - x[i];
    EACH_GROUP(k) {
      const double *from = FROM_KINK(k, x), *to = FROM_KINK(k, y);
      const double norms = group_norm(g, k, from) + group_norm(g, k, to);
      EACH(i) middle[i] = from[i] + to[i];
      if (norms > 0) sum += g.group_weight[k] * group_dot(g, k, step, middle) / norms;
    }
    total += sum;
  }
  return total;
}

void residual(int n, const Terms *all, const double *x, const double *gradient,
              double *restrict out) {
  for (long node = 0; node < n; node++)
    least_residual(at_node(all, node), x + node * BS, gradient + node * BS, out + node * BS);
}
