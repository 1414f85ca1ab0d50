/* The changed rows of C = P' T (A + E) T P, summed over this rank's rows of A.
   P (parents) and its transpose (children) have scalar entries that act on each component.
   A node's parents all have the same weight. */
void galerkin(int n, const int *indptr, const int *indices, const double *values,
              const bool *is_free, const double *extra, int fine_size, const int *parent_ptr,
              const int *parents, const double *parent_weights, const int *child_ptr,
              const int *children, const double *child_weights, int coarse_size,
              const int *coarse_ptr, const int *coarse_indices, const bool *changed,
              double *coarse_values) {
  /* One row of P' T (A + E) at a time: its fine columns, and their blocks in slots from 1 on. */
  int capacity = 1;
  for (int row = 0; row < coarse_size; row++) {
    int entries = 2;
    for (int c = child_ptr[row]; changed[row] && c < child_ptr[row + 1]; c++)
      entries += indptr[children[c] + 1] - indptr[children[c]];
    capacity = entries > capacity ? entries : capacity;
  }
  double *blocks = calloc(capacity, BLOCK * sizeof(double));
  int *columns = malloc(capacity * sizeof(int)), *slot = calloc(fine_size + 1, sizeof(int));
  int *position = malloc((coarse_size + 1) * sizeof(int));

  for (int row = 0; row < coarse_size; row++) {
    if (!changed[row]) continue;
    int count = 0;
    double factors[BLOCK];
    for (int c = child_ptr[row]; c < child_ptr[row + 1]; c++) {
      const long child = children[c], next = children[c + 2 < child_ptr[coarse_size] ? c + 2 : c];
      const int first = indptr[child], end = indptr[child + 1];
      bool any = false;
      EACH(i) any |= is_free[child * BS + i];
      if (!any) continue;
      prefetch(indptr[next], indptr[next + 1], values);
      EACH(i) EACH(j) factors[i * BS + j] = is_free[child * BS + i] * child_weights[c];
      for (long e = first; e < end; e++) { /* without branches, which could not be predicted */
        const int column = indices[e], is_new = !slot[column];
        columns[count + 1] = column;
        count += is_new;
        const int own = slot[column] += is_new * count;
        add_scaled(blocks + own * BLOCK, factors, values + e * BLOCK);
      }
      if (extra) add_scaled(blocks + slot[child] * BLOCK, factors, extra + child * BLOCK);
    }

    const long first = coarse_ptr[row], end = coarse_ptr[row + 1];
    for (long e = first; e < end; e++) position[coarse_indices[e]] = e;
    memset(coarse_values + first * BLOCK, 0, (end - first) * BLOCK * sizeof(double));
    for (int k = 1; k <= count; k++) {
      const long column = columns[k];
      const int from = parent_ptr[column], to = parent_ptr[column + 1];
      slot[column] = 0;
      EACH(i) EACH(j) factors[i * BS + j] = is_free[column * BS + j] * parent_weights[from];
      for (int p = from; p < to; p++)
        add_scaled(coarse_values + (long)position[parents[p]] * BLOCK, factors, blocks + k * BLOCK);
    }
    memset(blocks + BLOCK, 0, count * BLOCK * sizeof(double));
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
