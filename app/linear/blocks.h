/* The upper triangle of a symmetric matrix, in compressed rows of dense BS x BS blocks. A row
   starts with its diagonal block and ends with its ghost columns, which are those from n on. */
#ifndef __clang__
#pragma GCC optimize("no-tree-loop-vectorize") /* rows are too short for it */
#endif

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));

#if BS == 3 && defined __AVX2__ /* compilers do poorly with vectors of three */
#define HAS_TRIPLES
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
#define ROW(block, i) (*(const quad *)(block + 3 * i)) /* and one more; see `BlockMatrix.values` */
#ifdef __AVX512VL__
#define TRIPLE(p) __builtin_ia32_loadupd256_mask((const void *)(p), (quad){0}, 7)
#else /* the masked load of AVX doubles a sweep's time on some processors */
#define TRIPLE(p) ((quad){p[0], p[1], p[2]})
#endif
#endif

/* Processors foresee neither a row's far columns nor enough of a stream of blocks. So entry e
   announces what a later one needs. */
enum { BACKWARD = -1, CACHED = 0, FORWARD = 1 };
#define AHEAD (BS == 1 ? 256 : 96) /* at most the MARGIN of pattern.py */
#define ROWS_AHEAD 96
#define PREFETCHER __attribute__((always_inline)) static inline void /* or GCC drops the call */

PREFETCHER prefetch_node(int direction, long e, const int *indices, const double *vector) {
  if (direction == CACHED || BS == 1) return;
  __builtin_prefetch(vector + (long)indices[e + direction * AHEAD] * BS);
}

/* A scalar entry is too little work to hide that. So a whole row announces later entries, and the
   farthest column of a later row, in two vectors with so many `columns`. */
PREFETCHER prefetch_row(int direction, int n, long row, const int *indptr, const int *indices,
                        const double *values, int columns, const double *x, const double *y) {
  const unsigned long later = row + direction * ROWS_AHEAD;
  if (direction == CACHED || BS > 1 || later >= (unsigned long)n) return;
  const long place = (long)indices[indptr[later + 1] - 1] * columns;
  __builtin_prefetch(x + place), __builtin_prefetch(y + place);
  __builtin_prefetch(indices + indptr[later] + direction * 512);
  __builtin_prefetch(values + indptr[later] + direction * 256);
}

PREFETCHER prefetch_block(int direction, long e, const double *values) {
  if (direction == CACHED || BS == 1) return;
  for (int k = 0; k < BLOCK; k += 5) __builtin_prefetch(values + (e + direction * AHEAD) * BLOCK + k);
}

/* For a loop that reads only the diagonal blocks. */
PREFETCHER prefetch_diagonal(int n, long row, const int *indptr, const double *values) {
  const double *block = values + (long)indptr[row + 24 < n ? row + 24 : row] * BLOCK;
  if (BS > 1) __builtin_prefetch(block), __builtin_prefetch(block + BLOCK - 1);
}

/* Where a row's ghost columns start. */
static inline int ghosts_of(int n, int end, const int *indices) {
  while (indices[end - 1] >= n) end--;
  return end;
}

/* See `Pattern.patches`. */
#define END_OF(patch, n) ((patch + 1) * PATCH < n ? (patch + 1) * PATCH : n)
#define EACH_PATCH(patch, n) for (long patch = 0; patch * PATCH < n; patch++)
#define EACH_IN_PATCH(row, patch, n) for (long row = patch * PATCH; row < END_OF(patch, n); row++)

static inline bool *patch_marks(long nodes) { return calloc(nodes / PATCH + 1, sizeof(bool)); }

/* Whether a row of the patch has a column in one that is marked. */
static inline bool reaches(const int *patches, long patch, const bool *is_marked) {
  for (long e = patches[patch]; e < patches[patch + 1]; e++) if (is_marked[patches[e]]) return true;
  return false;
}

static inline bool is_zero(const double *x, long nodes) {
  for (long k = 0; k < nodes * BS; k++) if (x[k] != 0) return false;
  return true;
}

/* A `Sum` of blocks times vectors, in parts that the processor can add up side by side. */
#ifdef HAS_TRIPLES
typedef struct { quad rows[3]; } Sum;

static inline void add_to_sum(Sum *sum, const double *a, const double *x) {
  const quad v = TRIPLE(x);
  EACH(i) sum->rows[i] += ROW(a, i) * v;
}

static inline double component(Sum sum, int i) {
  return sum.rows[i][0] + sum.rows[i][1] + sum.rows[i][2];
}

/* y += a' x */
static inline void add_transposed(const double *a, const double *x, double *y) {
  const quad sum = ROW(a, 0) * x[0] + ROW(a, 1) * x[1] + ROW(a, 2) * x[2];
  *(pair *)y += (pair){sum[0], sum[1]}, y[2] += sum[2];
}
#else
typedef struct { double rows[BS]; } Sum;

static inline void add_to_sum(Sum *sum, const double *a, const double *x) {
  EACH(j) EACH(i) sum->rows[i] += a[i * BS + j] * x[j];
}

static inline double component(Sum sum, int i) { return sum.rows[i]; }

static inline void add_transposed(const double *a, const double *x, double *restrict y) {
  EACH(i) EACH(j) y[j] += a[i * BS + j] * x[i];
}
#endif

/* out += sign * (entries first to end of a row) * x */
static inline void gather(double sign, int first, int end, const int *indices,
                          const double *values, int direction, const double *x, double *out) {
  Sum sum = {0};
  for (long k = first; k < end; k++) {
    const long e = direction == BACKWARD ? first + end - 1 - k : k;
    prefetch_block(direction, e, values), prefetch_node(direction, e, indices, x);
    add_to_sum(&sum, values + e * BLOCK, x + (long)indices[e] * BS);
  }
  EACH(i) out[i] += sign * component(sum, i);
}

/* y -= (entries first to end of a row)' * x. These are a column of the lower triangle. */
static inline void scatter(int first, int end, const int *indices, const double *values,
                           int direction, bool has_gathered, const double *x, double *y) {
  double negative[BS];
  EACH(i) negative[i] = -x[i];
  if (!has_gathered) prefetch_block(direction, first - 1, values); /* the diagonal one */
  for (long e = first; e < end; e++) {
    if (!has_gathered) prefetch_block(direction, e, values);
    if (direction == FORWARD) prefetch_node(direction, e, indices, y);
    add_transposed(values + e * BLOCK, negative, y + (long)indices[e] * BS);
  }
}

/* Adds to y all that a row and its mirror image contribute to A x, but for the ghosts. */
static inline void add_product(int n, long row, const int *indptr, const int *indices,
                               const double *values, const double *x, double *y) {
  const int first = indptr[row], end = ghosts_of(n, indptr[row + 1], indices);
  double own[BS];
  EACH(i) own[i] = x[row * BS + i];
  Sum sum = {0};
  add_to_sum(&sum, values + (long)first * BLOCK, x + row * BS);
  prefetch_block(FORWARD, first, values);
  prefetch_row(FORWARD, n, row, indptr, indices, values, BS, x, y);
  for (long e = first + 1; e < end; e++) {
    const long column = indices[e];
    prefetch_block(FORWARD, e, values);
    prefetch_node(FORWARD, e, indices, x), prefetch_node(FORWARD, e, indices, y);
    add_to_sum(&sum, values + e * BLOCK, x + column * BS);
    add_transposed(values + e * BLOCK, own, y + column * BS);
  }
  EACH(i) y[row * BS + i] += component(sum, i);
}

/* out += the absolute row sums of entries first to end. Adding those of the ghost columns to the
   diagonal bounds the coupling between ranks, so that ranks can relax at the same time. */
static inline void add_row_sums(int first, int end, const double *values, double *out) {
  for (long e = first; e < end; e++) EACH(i) EACH(j) out[i] += fabs(values[e * BLOCK + i * BS + j]);
}
