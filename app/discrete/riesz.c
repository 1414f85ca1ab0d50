/* x has COLUMNS entries a node; the blocks act on each group of BS. */
#define EACH_COLUMN(c) for (int c = 0; c < COLUMNS; c++)

/* image += factor * block * x */
static inline void apply(double factor, const double *block, const double *x, double *image) {
  EACH(j) EACH_COLUMN(c) image[c] += factor * block[c % BS * BS + j] * x[c - c % BS + j];
}

/* This rank's share of x' R x, column by column. */
void squares(int n, const int *indptr, const int *indices, const double *values, const double *x,
             const double *at_ghosts, double *out) {
  double sums[COLUMNS] = {0};
  for (long row = 0; row < n; row++) {
    if (is_zero(x + row * COLUMNS, COLUMNS / BS)) continue;
    const long first = indptr[row], end = indptr[row + 1], ghosts = ghosts_of(n, end, indices);
    double image[COLUMNS] = {0}; /* half of it: a block above the diagonal has a mirror image */
    apply(0.5, values + first * BLOCK, x + row * COLUMNS, image);
    prefetch_row(FORWARD, n, row, indptr, indices, values, COLUMNS, x, x);
    for (long e = first + 1; e < ghosts; e++)
      apply(1, values + e * BLOCK, x + (long)indices[e] * COLUMNS, image);
    for (long e = ghosts; e < end; e++) /* whose mirror images count on another rank */
      apply(0.5, values + e * BLOCK, at_ghosts + (long)(indices[e] - n) * COLUMNS, image);
    EACH_COLUMN(c) sums[c] += image[c] * x[row * COLUMNS + c];
  }
  EACH_COLUMN(c) out[c] = 2 * sums[c];
}
