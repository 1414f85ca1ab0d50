/* Writes the free entries times `factor`, but these `diagonal` blocks, into the columns of a lower
   band. The nodes go to their `places`. */
void to_band(int n, const int *indptr, const int *indices, const double *values, const bool *is_free,
             double factor, const double *diagonal, const long *places, int width, double *band) {
#define ENTRY(a, b) band[a < b ? a * width + b - a : b * width + a - b]
  for (long row = 0; row < n; row++) EACH(i) EACH(j) {
    const long own = places[row] * BS + i, beside = places[row] * BS + j;
    if (i <= j) ENTRY(own, beside) = diagonal[row * BLOCK + i * BS + j];
    if (is_free[row * BS + i]) for (long e = indptr[row] + 1; e < indptr[row + 1]; e++) {
      const long other = places[indices[e]] * BS + j;
      if (is_free[indices[e] * BS + j]) ENTRY(own, other) = factor * values[e * BLOCK + i * BS + j];
    }
  }
}
