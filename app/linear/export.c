/* Writes blocks into the rows of a scalar matrix, times `factor`, and zero where not free.
   A source is an entry's position plus one, and negative if the block is to be transposed. */
void expand(int n, const int *indptr, const int *columns, const int *sources, const double *values,
            const bool *is_free, double factor, double *out) {
  for (long row = 0; row < n; row++) {
    const long first = indptr[row], length = indptr[row + 1] - first;
    for (long k = 0; k < length; k++) {
      const int source = sources[first + k];
      const int down = source < 0 ? 1 : BS, across = source < 0 ? BS : 1;
      const double *block = values + (labs(source) - 1) * BLOCK;
      const bool *of_row = is_free + row * BS, *of_column = is_free + (long)columns[first + k] * BS;
      EACH(i) EACH(j)
        out[first * BLOCK + (i * length + k) * BS + j] =
            of_row[i] & of_column[j] ? factor * block[i * down + j * across] : 0;
    }
  }
}
