/* With s, y and M y the changes of x, r and z from one iterate to the next:
   out = s . y, y . M y, s . next r, y . next z */
void products(int n, const double *x, const double *r, const double *z, const double *next_x,
              const double *next_r, const double *next_z, double *out) {
  double sy = 0, yMy = 0, sr = 0, yz = 0;
  for (long k = 0; k < (long)n * BS; k++) {
    const double s = next_x[k] - x[k], y = next_r[k] - r[k];
    sy += s * y, yMy += y * (next_z[k] - z[k]), sr += s * next_r[k], yz += y * next_z[k];
  }
  out[0] = sy, out[1] = yMy, out[2] = sr, out[3] = yz;
}

/* A proximal step in the metric diagonal / t. Where g is smooth it is -t z + a M y + b s, with s and
   M y as seen from the other iterate. Where r is zero, g holds x against the gradient. */
void advance(int n, const Terms *all, const double *diagonal, double t, double a, double b,
             const double *x, const double *r, const double *z, const double *gradient,
             const double *other_x, const double *other_z, double *restrict out) {
  const double inverse = 1 / t;
  for (long node = 0; node < n; node++) {
    double metric[BS], pull[BS];
    EACH(i) {
      const long k = node * BS + i;
      const double move = a * (z[k] - other_z[k]) + b * (x[k] - other_x[k]) - t * z[k];
      const double subgradient = r[k] - gradient[k]; /* which the proximal map takes off again */
      metric[i] = diagonal[k] * inverse;
      pull[i] = metric[i] * (x[k] + (r[k] == 0 ? 0 : move)) + subgradient;
    }
    prox(at_node(all, node), metric, pull, out + node * BS);
  }
}
