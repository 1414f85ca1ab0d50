/* out += at each owned node, the sum of x's differences from its neighbours, ghosts included. */
void roughness(int n, const int *indptr, const int *indices, const double *x, double *out) {
  for (long row = 0; row < n; row++) for (long e = indptr[row] + 1; e < indptr[row + 1]; e++) {
    const long column = indices[e];
    EACH(i) {
      const double difference = x[row * BS + i] - x[column * BS + i];
      out[row * BS + i] += difference;
      if (column < n) out[column * BS + i] -= difference;
    }
  }
}
