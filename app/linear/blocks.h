/* Matrices in compressed rows of dense BS x BS blocks. Columns from n on are ghosts. */
#ifndef __clang__
#pragma GCC optimize("no-tree-loop-vectorize") /* rows are too short for it */
#endif
#define BLOCK (BS * BS)
#define EACH(i) for (int i = 0; i < BS; i++)

/* Processors do not foresee a walk through parts of rows, or backwards, so we announce the row
   that lies this far AHEAD. Scalar rows are too short to gain from it. */
#define AHEAD 4
static inline void prefetch(long first, long end, const double *values) {
  if (BS > 1) for (long k = first * BLOCK; k < end * BLOCK; k += 8) __builtin_prefetch(values + k);
}

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));

/* out += sign * (entries first to end of a row) * x */
static inline void add_product(double sign, int first, int end, const int *indices,
                               const double *values, const double *x, double *out) {
#if BS == 3 && defined __AVX2__ /* compilers do poorly with vectors of three */
  typedef long long lanes __attribute__((vector_size(32)));
#define LOAD3(p) __builtin_ia32_maskloadpd256((const void *)(p), (lanes){-1, -1, -1, 0})
  quad sum[3] = {0};
  for (long e = first; e < end; e++) {
    const double *a = values + e * BLOCK;
    const quad xj = LOAD3(x + 3L * indices[e]);
    sum[0] += *(const quad *)a * xj, sum[1] += *(const quad *)(a + 3) * xj;
    sum[2] += LOAD3(a + 6) * xj;
  }
  EACH(i) out[i] += sign * (sum[i][0] + sum[i][1] + sum[i][2]);
#else
  double sum[BS][BS] = {0}; /* independent sums, which the processor overlaps */
  for (long e = first; e < end; e++) {
    const double *a = values + e * BLOCK, *xj = x + (long)indices[e] * BS;
    EACH(i) EACH(j) sum[i][j] += a[i * BS + j] * xj[j];
  }
  EACH(i) EACH(j) out[i] += sign * sum[i][j];
#endif
}

/* target += factors * block, entry by entry */
static inline void add_scaled(double *target, const double *factors, const double *block) {
  for (int m = 0; m + 4 <= BLOCK; m += 4)
    *(quad *)(target + m) += *(const quad *)(factors + m) * *(const quad *)(block + m);
  for (int m = BLOCK / 4 * 4; m < BLOCK; m++) target[m] += factors[m] * block[m];
}

/* out += the absolute row sums of the ghost columns. Adding them to the diagonal bounds the
   coupling between ranks, so that ranks can relax at the same time. */
static inline void add_ghost_coupling(int n, int first, int end, const int *indices,
                                      const double *values, double *out) {
  for (long e = end - 1; e >= first && indices[e] >= n; e--)
    EACH(i) EACH(j) out[i] += fabs(values[e * BLOCK + i * BS + j]);
}
