/* The part of the warm-up on the nodes of the level itself, where M is 1 / diagonal. */
#define CHUNK 1024 /* nodes that stay in the cache */

/* Finds the residual r at x. With s and y the changes of x and r since the best iterate,
   out = s . y, y . M y, s . r, y . M r. */
void examine(int n, const Terms *all, const double *diagonal, const double *best_x,
             const double *best_r, const double *x, const double *gradient, double *restrict r,
             double *out) {
  double sy = 0, yMy = 0, sr = 0, yMr = 0;
  for (long first = 0; first < n; first += CHUNK) { /* GCC would not vectorise a single loop */
    const long end = first + CHUNK < n ? first + CHUNK : n;
    for (long node = first; node < end; node++)
      least_residual(at_node(all, node), x + node * BS, gradient + node * BS, r + node * BS);
#pragma omp simd reduction(+ : sy, yMy, sr, yMr)
    for (long k = first * BS; k < end * BS; k++) {
      const double s = x[k] - best_x[k], y = r[k] - best_r[k], My = y / diagonal[k];
      sy += s * y, yMy += y * My, sr += s * r[k], yMr += My * r[k];
      sy += 0 * gradient[k]; /* NaN if that is not finite, which r need not show */
    }
  }
  out[0] = sy, out[1] = yMy, out[2] = sr, out[3] = yMr;
}

/* A proximal step in the metric diagonal / t. Where g is smooth it is M (a y - t r) + b s, with s
   and y as seen from the other iterate. `out` starts with what the coarser levels add to M.
   The result also replaces `other_x`, while that is in the cache. */
void advance(int n, const Terms *all, const double *diagonal, double t, double a, double b,
             const double *x, const double *r, const double *gradient,
             double *restrict other_x, const double *other_r, double *restrict out) {
  const double inverse = 1 / t;
  for (long node = 0; node < n; node++) {
    const Terms g = at_node(all, node);
    double metric[BS], pull[BS], v[BS];
    EACH(i) {
      const long k = node * BS + i;
      const double force = a * (r[k] - other_r[k]) - t * r[k];
      const double move = out[k] + b * (x[k] - other_x[k]);
      const double subgradient = r[k] - gradient[k]; /* which the proximal map takes off again */
      metric[i] = diagonal[k] * inverse;
      pull[i] = metric[i] * x[k] + (force + diagonal[k] * move) * inverse + subgradient;
      if (GROUPS && r[k] == 0) metric[i] = INFINITY, pull[i] = x[k];
    }
    prox(g, metric, pull, v);
    EACH(i) { /* where r is zero, g or a boundary condition holds x */
      const long k = node * BS + i;
      out[k] = other_x[k] = r[k] == 0 ? x[k] : v[i];
    }
  }
}
