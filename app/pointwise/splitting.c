/* Turns the integrals of w into its values, or into z where they are not used. The `sums` get the
   integrals of |w - z|^2, |w|^2, |shaken - w|^2 and multiplier . (w - z). */
void compare(int n, const bool *is_used, const double *measure, const double *z,
             const double *multiplier, const double *shaken, double *w, double *sums) {
  double square = 0, size = 0, noise = 0, work = 0;
  for (long k = 0; k < (long)n * BS; k++) {
    const double weight = measure[k / BS], blur = shaken[k] - w[k];
    w[k] = is_used[k] ? w[k] / weight : z[k];
    if (!is_used[k]) continue;
    square += weight * (w[k] - z[k]) * (w[k] - z[k]), size += weight * w[k] * w[k];
    noise += blur * blur / weight, work += weight * (w[k] - z[k]) * multiplier[k];
  }
  sums[0] = square, sums[1] = size, sums[2] = noise, sums[3] = work;
}
