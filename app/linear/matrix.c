/* y = A x */
void multiply(int n, const int *indptr, const int *indices, const double *values, const double *x,
              double *y) {
  for (long row = 0; row < n; row++) {
    double sum[BS] = {0};
    add_product(1, indptr[row], indptr[row + 1], indices, values, x, sum);
    EACH(i) y[row * BS + i] = sum[i];
  }
}

/* Adds factor * scalars[e] times the identity to block e. */
void add_identities(int entries, double factor, const double *scalars, double *values) {
  for (long e = 0; e < entries; e++) EACH(i) values[e * BLOCK + i * BS + i] += factor * scalars[e];
}
