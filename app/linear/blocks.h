/* The upper triangle of a symmetric matrix, in compressed rows of dense BS x BS blocks. A row
   starts with its diagonal block and ends with its ghost columns, which are those from n on. */
#ifndef __clang__
#pragma GCC optimize("no-tree-loop-vectorize") /* rows are too short for it */
#endif
#define BLOCK (BS * BS)
#define EACH(i) for (int i = 0; i < BS; i++)

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));

#if BS == 3 && defined __AVX2__ /* compilers do poorly with vectors of three */
#define HAS_TRIPLES
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
#ifdef __AVX512VL__
#define TRIPLE(p) __builtin_ia32_loadupd256_mask((const void *)(p), (quad){0}, 7)
#else
typedef long long mask __attribute__((vector_size(32)));
#define TRIPLE(p) __builtin_ia32_maskloadpd256((const void *)(p), (mask){-1, -1, -1, 0})
#endif
#endif

/* Processors foresee neither a row's far columns nor enough of a stream of blocks. So entry e
   announces what a later one needs: of scalars its part of the vector, else its block. */
enum { BACKWARD = -1, CACHED = 0, FORWARD = 1 };
#define AHEAD (BS == 1 ? 256 : 128) /* at most the MARGIN of pattern.py */
__attribute__((always_inline)) /* or GCC drops the call, as it has no effect */
static inline void prefetch(int direction, long e, const int *indices, const double *values,
                            const double *vector) {
  if (direction == CACHED) return;
  e += direction * AHEAD;
  if (BS == 1) __builtin_prefetch(vector + indices[e]);
  else for (int k = 0; k < BLOCK; k += 5) __builtin_prefetch(values + e * BLOCK + k);
}

/* Where a row's ghost columns start. */
static inline int ghosts_of(int n, int end, const int *indices) {
  while (indices[end - 1] >= n) end--;
  return end;
}

/* out += sign * (entries first to end of a row) * x */
static inline void gather(double sign, int first, int end, const int *indices,
                          const double *values, int direction, const double *x, double *out) {
  /* The nearest columns come last, as Gauss-Seidel has only just found their x. */
#ifdef HAS_TRIPLES
  quad sum[3] = {0};
  for (long e = end - 1; e >= first; e--) {
    const double *a = values + e * BLOCK;
    const quad xj = TRIPLE(x + 3L * indices[e]);
    prefetch(direction, e, indices, values, x);
    sum[0] += *(const quad *)a * xj, sum[1] += *(const quad *)(a + 3) * xj;
    sum[2] += TRIPLE(a + 6) * xj;
  }
  EACH(i) out[i] += sign * (sum[i][0] + sum[i][1] + sum[i][2]);
#else
  double sum[BS];
  EACH(i) sum[i] = out[i];
  for (long e = end - 1; e >= first; e--) {
    const double *a = values + e * BLOCK, *xj = x + (long)indices[e] * BS;
    prefetch(direction, e, indices, values, x);
    EACH(j) EACH(i) sum[i] += sign * a[i * BS + j] * xj[j];
  }
  EACH(i) out[i] = sum[i];
#endif
}

/* y += sign * (entries first to end of a row)' * x. These are a column of the lower triangle. */
static inline void scatter(double sign, int first, int end, const int *indices,
                           const double *values, int direction, const double *x, double *y) {
  double v[BS];
  EACH(i) v[i] = sign * x[i];
  for (long e = first; e < end; e++) {
    const double *a = values + e * BLOCK;
    double *yj = y + (long)indices[e] * BS;
    prefetch(direction, e, indices, values, y);
#ifdef HAS_TRIPLES
    const quad sum = *(const quad *)a * v[0] + *(const quad *)(a + 3) * v[1] + TRIPLE(a + 6) * v[2];
    *(pair *)yj += (pair){sum[0], sum[1]}, yj[2] += sum[2];
#else
    double sum[BS];
    EACH(j) sum[j] = yj[j];
    EACH(i) EACH(j) sum[j] += a[i * BS + j] * v[i];
    EACH(j) yj[j] = sum[j];
#endif
  }
}

/* Adds to y all that a row and its mirror image contribute to A x. */
static inline void add_product(int n, long row, const int *indptr, const int *indices,
                               const double *values, const double *x, double *y) {
  const int first = indptr[row], end = indptr[row + 1], ghosts = ghosts_of(n, end, indices);
#if BS == 1
  const double own = x[row];
  double sum = y[row] + values[first] * own;
  for (long e = first + 1; e < ghosts; e++) {
    const long column = indices[e];
    prefetch(FORWARD, e, indices, values, x), prefetch(FORWARD, e, indices, values, y);
    sum += values[e] * x[column], y[column] += values[e] * own;
  }
  for (long e = ghosts; e < end; e++) sum += values[e] * x[indices[e]];
  y[row] = sum;
#else
  gather(1, first, end, indices, values, FORWARD, x, y + row * BS);
  scatter(1, first + 1, ghosts, indices, values, CACHED, x + row * BS, y);
#endif
}

/* out += the absolute row sums of entries first to end. Adding those of the ghost columns to the
   diagonal bounds the coupling between ranks, so that ranks can relax at the same time. */
static inline void add_row_sums(int first, int end, const double *values, double *out) {
  for (long e = first; e < end; e++) EACH(i) EACH(j) out[i] += fabs(values[e * BLOCK + i * BS + j]);
}
