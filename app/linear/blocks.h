/* Matrices in compressed rows of dense BS x BS blocks. Columns from n on are ghosts. */
#define BLOCK (BS * BS)
#define EACH(i) for (int i = 0; i < BS; i++)

/* Processors do not foresee a walk through parts of rows, or backwards, so we announce the row
   that lies this far AHEAD. Scalar rows are too short to gain from it. */
#define AHEAD 4
static inline void prefetch(long first, long end, const double *values) {
  if (BS > 1) for (long k = first * BLOCK; k < end * BLOCK; k += 8) __builtin_prefetch(values + k);
}

/* out += sign * (entries first to end of a row) * x */
static inline void add_product(double sign, int first, int end, const int *indices,
                               const double *values, const double *x, double *out) {
  double sum[BLOCK] = {0}; /* independent sums, which the processor overlaps */
  for (long e = first; e < end; e++) {
    const double *a = values + e * BLOCK, *xj = x + (long)indices[e] * BS;
    EACH(i) EACH(j) sum[i * BS + j] += a[i * BS + j] * xj[j];
  }
  EACH(i) EACH(j) out[i] += sign * sum[i * BS + j];
}

/* out += the absolute row sums of the ghost columns. Adding them to the diagonal bounds the
   coupling between ranks, so that ranks can relax at the same time. */
static inline void add_ghost_coupling(int n, int first, int end, const int *indices,
                                      const double *values, double *out) {
  for (long e = end - 1; e >= first && indices[e] >= n; e--)
    EACH(i) EACH(j) out[i] += fabs(values[e * BLOCK + i * BS + j]);
}
