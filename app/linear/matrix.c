/* y = A x */
void multiply(int n, const int *indptr, const int *indices, const double *values, const double *x,
              double *y) {
  memset(y, 0, sizeof(double) * BS * n);
  for (long row = 0; row < n; row++) add_product(n, row, indptr, indices, values, x, y);
}

/* Adds factor * scalars[e] times the identity to block e. */
void add_identities(int entries, double factor, const double *scalars, double *values) {
  for (long e = 0; e < entries; e++) {
    __builtin_prefetch(values + (e + AHEAD) * BLOCK);
    EACH(i) values[e * BLOCK + i * BS + i] += factor * scalars[e];
  }
}

void diagonal(int n, const int *indptr, const double *values, double *out) {
  for (long row = 0; row < n; row++)
    EACH(i) out[row * BS + i] = values[(long)indptr[row] * BLOCK + i * BS + i];
}

/* Copies the blocks of these pairs of nodes, from position p or transposed from ~p. With `among`,
   those between other nodes are zero. */
void collect(int count, const int *pairs, const int *positions, const bool *among,
             const double *values, double *out) {
  for (long k = 0; k < count; k++) {
    const bool is_transposed = positions[k] < 0;
    const bool is_wanted = !among || (among[pairs[2 * k]] && among[pairs[2 * k + 1]]);
    const double *block = values + (long)(is_transposed ? ~positions[k] : positions[k]) * BLOCK;
    EACH(i) EACH(j) *out++ = is_wanted ? block[is_transposed ? j * BS + i : i * BS + j] : 0;
  }
}
