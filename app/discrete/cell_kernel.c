/* Integrates a form over cells, several at a time: each lane of a vector register has one cell.
   cell_kernel.py fills in the $$-names. */
#ifdef __AVX512F__
#define LANES 8
#elif defined __AVX2__
#define LANES 4
#else
#define LANES 2
#endif
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));

#define splat(x) ((x) - (lanes){0})
#define choose(test, yes, no) ((lanes)(((mask)(test) & (mask)(yes)) | (~(mask)(test) & (mask)(no))))
#define Abs(a) ((lanes)((mask)(a) & ~(mask)splat(-0.0)))
#define MaxValue(a, b) choose(((a) > (b)) | ((a) != (a)), a, b) /* a NaN stays a NaN */
#define MinValue(a, b) choose(((a) < (b)) | ((a) != (a)), a, b)
#define UNARY(name, f) \
  static inline lanes name(lanes a) { EACH_LANE a[lane] = f(a[lane]); return a; }
#define BINARY(name, f) \
  static inline lanes name(lanes a, lanes b) { EACH_LANE a[lane] = f(a[lane], b[lane]); return a; }
UNARY(Sqrt, sqrt) UNARY(Exp, exp) UNARY(Ln, log) UNARY(Erf, erf)
UNARY(Cos, cos) UNARY(Sin, sin) UNARY(Tan, tan) UNARY(Acos, acos) UNARY(Asin, asin)
UNARY(Atan, atan) UNARY(Cosh, cosh) UNARY(Sinh, sinh) UNARY(Tanh, tanh)
BINARY(Power, pow) BINARY(Atan2, atan2)

/* POINTS, their weights, and tables[point][derivative][node] of each function's basis. The test
   and trial functions have the table `basis`, on NODES nodes with BS components. */
$definitions
#define TARGETS (RANK == 0 ? 1 : RANK == 1 ? NODES : NODES * NODES)
#define WIDTH (RANK == 0 ? 1 : RANK == 1 ? BS : BS * BS)

/* Vectors are built in registers: loading one that was stored lane by lane would stall. */
#if LANES == 8
#define BY_LANE(f, ...) {f(0, __VA_ARGS__), f(1, __VA_ARGS__), f(2, __VA_ARGS__), f(3, __VA_ARGS__), \
                         f(4, __VA_ARGS__), f(5, __VA_ARGS__), f(6, __VA_ARGS__), f(7, __VA_ARGS__)}
#elif LANES == 4
#define BY_LANE(f, ...) {f(0, __VA_ARGS__), f(1, __VA_ARGS__), f(2, __VA_ARGS__), f(3, __VA_ARGS__)}
#else
#define BY_LANE(f, ...) {f(0, __VA_ARGS__), f(1, __VA_ARGS__)}
#endif
#define NODAL(lane, k, nodes, components) \
  values[k][(long)dofmaps[k][cell[lane] * nodes + a] * components + c]
#define GATHER(k, nodes, components)                                       \
  lanes local##k[components][nodes];                                       \
  for (int a = 0; a < nodes; a++) for (int c = 0; c < components; c++)     \
    local##k[c][a] = (lanes)BY_LANE(NODAL, k, nodes, components);
#define field(k, c, derivative) \
  combine(sizeof local##k[c] / sizeof(lanes), local##k[c], table##k[q][derivative])

static inline lanes combine(int nodes, const lanes *values, const double *basis) {
  lanes sum = values[0] * basis[0];
  for (int a = 1; a < nodes; a++) sum += values[a] * basis[a];
  return sum;
}

/* Entry m of the element's blocks: the sum of `terms` over the points, for each test node a and
   trial node b. Matrices are symmetric, so it is also an entry of the transposed block. */
#define CONTRACT(m, terms)                                                 \
  for (int b = 0; b < TARGETS / NODES; b++) {                              \
    lanes sum[NODES] = {0};                                                \
    for (int q = 0; q < POINTS; q++) { terms }                             \
    for (int a = 0; a < NODES; a++) {                                      \
      element[a * (TARGETS / NODES) + b][m] = sum[a];                      \
      if (RANK == 2 && m / BS != m % BS) element[b * NODES + a][m % BS * BS + m / BS] = sum[a]; \
    }                                                                      \
  }
#define TERM(derivative, factor) {                                         \
    const lanes product = factor;                                          \
    for (int a = 0; a < NODES; a++) sum[a] += product * basis[q][derivative][a]; \
  }

/* Adds each cell's blocks to `out`, at the cell's row of `targets`. */
void integrate(int count, const int *cells, double **values, int **dofmaps,
               const double *constants, const int *targets, double *out) {
  lanes(*tangent)[TANGENTS] = aligned_alloc(64, (POINTS * sizeof *tangent + 63) / 64 * 64);
  lanes(*element)[WIDTH] = aligned_alloc(64, (TARGETS * sizeof *element + 63) / 64 * 64);
  memset(element, 0, TARGETS * sizeof *element);
  long double total = 0;

  for (int start = 0; start < count; start += LANES) {
    const int used = count - start < LANES ? count - start : LANES;
    long cell[LANES];
    EACH_LANE cell[lane] = cells[start + (lane < used ? lane : 0)];
    $gather
    for (int q = 0; q < POINTS; q++) {
      const double weight = weights[q];
      if (RANK == 2 && BS > 1) /* fetch the blocks that we will add to while we compute */
        for (int k = q * LANES * TARGETS / POINTS; k < (q + 1) * LANES * TARGETS / POINTS; k++) {
          const double *block = out + (long)targets[cell[k / TARGETS] * TARGETS + k % TARGETS] * WIDTH;
          __builtin_prefetch(block, 1, 2), __builtin_prefetch(block + WIDTH - 1, 1, 2);
        }
      $point
    }
#if RANK == 0
    for (int q = 1; q < POINTS; q++) tangent[0][0] += tangent[q][0];
    double batch = 0;
    for (int lane = 0; lane < used; lane++) batch += tangent[0][0][lane];
    total += batch;
#else
    $contract
    for (int lane = 0; lane < used; lane++)
      for (int t = 0; t < TARGETS; t++) {
        double *restrict block = out + (long)targets[cell[lane] * TARGETS + t] * WIDTH;
        for (int m = 0; m < WIDTH; m++) block[m] += element[t][m][lane];
      }
#endif
  }
  if (RANK == 0) *out += total;
  free(tangent), free(element);
}

/* Whether the integral depends on function k. */
int reads(int k) {
  return $reads;
}
