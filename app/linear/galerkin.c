/* The changed rows of C = P' T (A + E) T P, summed over this rank's rows of A.
   P (parents) and its transpose (children) have scalar entries that act on each component. */
void galerkin(int n, const int *indptr, const int *indices, const double *values,
              const bool *is_free, const double *extra, int fine_size, const int *parent_ptr,
              const int *parents, const double *parent_weights, const int *child_ptr,
              const int *children, const double *child_weights, int coarse_size,
              const int *coarse_ptr, const int *coarse_indices, const bool *changed,
              double *coarse_values) {
  /* One row of P' T (A + E) at a time: its fine columns, their blocks, and where each one is. */
  int capacity = 0, *columns = NULL;
  double *blocks = NULL;
  int *slot = calloc(fine_size + 1, sizeof(int)), *position = malloc((coarse_size + 1) * sizeof(int));

  for (int row = 0; row < coarse_size; row++) {
    if (!changed[row]) continue;
    int count = 0;
    for (int c = child_ptr[row]; c < child_ptr[row + 1]; c++) {
      const long child = children[c];
      const long next = children[c + 2 < child_ptr[coarse_size] ? c + 2 : c];
      prefetch(indptr[next], indptr[next + 1], values);
      double weight[BS], any = 0;
      EACH(i) any += weight[i] = is_free[child * BS + i] ? child_weights[c] : 0;
      if (any == 0) continue;
      if (count + indptr[child + 1] - indptr[child] > capacity) {
        capacity = 2 * (count + indptr[child + 1] - indptr[child]);
        columns = realloc(columns, capacity * sizeof(int));
        blocks = realloc(blocks, capacity * BLOCK * sizeof(double));
      }
      for (long e = indptr[child]; e < indptr[child + 1]; e++) {
        const int column = indices[e];
        if (!slot[column]) {
          memset(blocks + count * BLOCK, 0, BLOCK * sizeof(double));
          columns[count] = column;
          slot[column] = ++count;
        }
        double *restrict block = blocks + (slot[column] - 1) * BLOCK;
        EACH(i) EACH(j) block[i * BS + j] += weight[i] * values[e * BLOCK + i * BS + j];
        if (extra && column == child)
          EACH(i) EACH(j) block[i * BS + j] += weight[i] * extra[child * BLOCK + i * BS + j];
      }
    }

    for (long e = coarse_ptr[row]; e < coarse_ptr[row + 1]; e++) {
      position[coarse_indices[e]] = e;
      memset(coarse_values + e * BLOCK, 0, BLOCK * sizeof(double));
    }
    for (int k = 0; k < count; k++) {
      const long column = columns[k];
      double block[BLOCK];
      slot[column] = 0;
      EACH(i) EACH(j) block[i * BS + j] = is_free[column * BS + j] ? blocks[k * BLOCK + i * BS + j] : 0;
      for (int p = parent_ptr[column]; p < parent_ptr[column + 1]; p++) {
        double *restrict target = coarse_values + (long)position[parents[p]] * BLOCK;
        const double weight = parent_weights[p];
        for (int m = 0; m < BLOCK; m++) target[m] += weight * block[m];
      }
    }
  }
  free(columns), free(blocks), free(slot), free(position);
}

/* Marks the coarse rows that a change in the marked fine rows, or in the same columns, reaches. */
void spread_change(int n, const int *indptr, const int *indices, const int *parent_ptr,
                   const int *parents, const bool *fine_changed, bool *changed) {
  for (int row = 0; row < n; row++) {
    if (!fine_changed[row]) continue;
    for (int e = indptr[row]; e < indptr[row + 1]; e++)
      for (int p = parent_ptr[indices[e]]; p < parent_ptr[indices[e] + 1]; p++)
        changed[parents[p]] = true;
  }
}
