/* Turns the integrals of w into its values, or into z where they are not used. The `sums` get the
   integrals of |w - z|^2, |w|^2, |shaken - w|^2, |multiplier|^2, |force|^2,
   multiplier . (w - z) and force . z. */
void compare(int n, const bool *is_used, const double *measure, const double *z,
             const double *multiplier, const double *force, const double *shaken, double *w,
             double *sums) {
  double square = 0, size = 0, noise = 0, before = 0, after = 0, work = 0, held = 0;
  for (long k = 0; k < (long)n * BS; k++) {
    const double weight = measure[k / BS], blur = shaken[k] - w[k];
    w[k] = is_used[k] ? w[k] / weight : z[k];
    if (!is_used[k]) continue;
    square += weight * (w[k] - z[k]) * (w[k] - z[k]), size += weight * w[k] * w[k];
    noise += blur * blur / weight, work += weight * (w[k] - z[k]) * multiplier[k];
    before += weight * multiplier[k] * multiplier[k], after += weight * force[k] * force[k];
    held += weight * force[k] * z[k];
  }
  sums[0] = square, sums[1] = size, sums[2] = noise, sums[3] = before, sums[4] = after;
  sums[5] = work, sums[6] = held;
}
