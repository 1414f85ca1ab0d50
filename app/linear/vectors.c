/* y += factor * x */
void add_multiple(int size, double factor, const double *x, double *y) {
  for (long k = 0; k < size; k++) y[k] += factor * x[k];
}
