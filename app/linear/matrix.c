/* y += A x, without the ghost columns, which end at `size`. */
void multiply(int n, const int *indptr, const int *indices, const double *values,
              const int *patches, int size, const double *x, double *y) {
  bool *is_used = patch_marks(size);
  EACH_PATCH(patch, n)
    is_used[patch] = !is_zero(x + patch * PATCH * BS, END_OF(patch, n) - patch * PATCH);
  EACH_PATCH(patch, n) if (reaches(patches, patch, is_used))
    EACH_IN_PATCH(row, patch, n) add_product(n, row, indptr, indices, values, x, y);
  free(is_used);
}

void subtract_ghosts(int n, const int *indptr, const int *indices, const double *values, int count,
                     const long *border, const double *ghosts, double *y) {
  for (const long *row = border; row < border + count; row++) {
    if (row + 12 < border + count) { /* the rows lie far apart, and each address needs the last */
      const long soon = indptr[row[6] + 1] - 1;
      __builtin_prefetch(indptr + row[12] + 1), __builtin_prefetch(y + row[6] * BS);
      __builtin_prefetch(indices + soon);
      for (int k = 0; k < 4 * BLOCK; k += 8) __builtin_prefetch(values + (soon + 1) * BLOCK - 1 - k);
    }
    const int end = indptr[*row + 1], first = ghosts_of(n, end, indices);
    gather(-1, first, end, indices, values, CACHED, ghosts - (long)n * BS, y + *row * BS);
  }
}

/* Adds factor * scalars[e] times the identity to block e. */
void add_identities(int entries, double factor, const double *scalars, double *values) {
  for (long e = 0; e < entries; e++) {
    __builtin_prefetch(values + (e + AHEAD) * BLOCK);
    EACH(i) values[e * BLOCK + i * BS + i] += factor * scalars[e];
  }
}

void diagonal(int n, const int *indptr, const double *values, double *out) {
  for (long row = 0; row < n; row++) {
    prefetch_diagonal(n, row, indptr, values);
    EACH(i) out[row * BS + i] = values[(long)indptr[row] * BLOCK + i * BS + i];
  }
}

/* out = each row's share of x' A x, from its stored entries alone. */
void digest(int n, const int *indptr, const int *indices, const double *values, const double *x,
            double *out) {
  for (long row = 0; row < n; row++) {
    double image[BS] = {0}, sum = 0;
    prefetch_row(FORWARD, n, row, indptr, indices, values, BS, x, x);
    gather(1, indptr[row], indptr[row + 1], indices, values, FORWARD, x, image);
    EACH(i) sum += x[row * BS + i] * image[i];
    out[row] = sum;
  }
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
