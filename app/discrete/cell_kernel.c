/* Integrates a form over cells, several at a time: each lane of a vector register has one cell.
   cell_kernel.py fills in the $$-names. */
#ifdef __AVX512F__
#define LANES 8
#elif defined __AVX2__
#define LANES 4
#else
#define LANES 2
#endif
#define AHEAD 64 /* cells */
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef lanes unaligned __attribute__((aligned(8), may_alias));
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
   and trial functions have BS components at each of NODES nodes. */
$definitions
#define WIDTH (RANK == 0 ? 1 : RANK == 1 ? BS : BS * BS)
/* An element matrix is symmetric. Its diagonal blocks come first, then the pairs of nodes. */
#define PAIRS (NODES * (NODES - 1) / 2)
#define TARGETS (RANK == 0 ? 1 : RANK == 1 ? NODES : NODES + PAIRS)

/* Vectors are built in registers: loading one that was stored lane by lane would stall. */
#if LANES == 8
#define BY_LANE(f, ...) f(0, __VA_ARGS__), f(1, __VA_ARGS__), f(2, __VA_ARGS__), f(3, __VA_ARGS__), \
                        f(4, __VA_ARGS__), f(5, __VA_ARGS__), f(6, __VA_ARGS__), f(7, __VA_ARGS__)
#elif LANES == 4
#define BY_LANE(f, ...) f(0, __VA_ARGS__), f(1, __VA_ARGS__), f(2, __VA_ARGS__), f(3, __VA_ARGS__)
#else
#define BY_LANE(f, ...) f(0, __VA_ARGS__), f(1, __VA_ARGS__)
#endif
#define ELEMENT(lane, array) array[lane]
#define NODAL(lane, c) node[lane][c]
#define GATHER(k, nodes, components)                                                      \
  lanes local##k[components][nodes];                                                      \
  for (int a = 0; a < nodes; a++) {                                                       \
    const double *node[LANES];                                                            \
    EACH_LANE node[lane] = values[k] + (long)dofmaps[k][cell[lane] * nodes + a] * components; \
    for (int c = 0; c < components; c++) local##k[c][a] = (lanes){BY_LANE(NODAL, c)};     \
  }                                                                                       \
  if (nodes <= 4) /* small cells are too quick for the processor's own look ahead */      \
    for (int a = 0; a < nodes * LANES; a++)                                               \
      __builtin_prefetch(values[k] + (long)dofmaps[k][later * nodes + a] * components);
/* What is the same at all points is read at the first, so that it is computed once. */
#define field(k, c, derivative) \
  combine(sizeof local##k[c] / sizeof(lanes), local##k[c], table##k[varies##k[derivative] ? q : 0][derivative])

static inline lanes combine(int nodes, const lanes *values, const double *basis) {
  lanes sum = values[0] * basis[0];
  for (int a = 1; a < nodes; a++) sum += values[a] * basis[a];
  return sum;
}

/* Each sums tangents, which are given at all points, into one entry of the element's blocks. */
$contractions

#define ZIP(lane, half) (lane / 2 + half * LANES / 2 + lane % 2 * LANES)
#ifdef __clang__
#define zip(a, b, half) __builtin_shufflevector(a, b, BY_LANE(ZIP, half))
#else
#define zip(a, b, half) __builtin_shuffle(a, b, (mask){BY_LANE(ZIP, half)})
#endif

static inline void transpose(lanes *tile) {
  for (int round = 1; round < LANES; round *= 2) {
    lanes next[LANES];
    for (int k = 0; k < LANES / 2; k++) {
      next[2 * k] = zip(tile[k], tile[k + LANES / 2], 0);
      next[2 * k + 1] = zip(tile[k], tile[k + LANES / 2], 1);
    }
    EACH_LANE tile[lane] = next[lane];
  }
}

/* A negative place ~p asks for the transposed block at p. */
static inline double *block_at(int place, double *out) {
  return out + (long)(place < 0 ? ~place : place) * WIDTH;
}

/* Adds each lane's block at its place. */
static inline void scatter(int used, const lanes *block, const int *places, double *out) {
  const mask is_negative = (mask){BY_LANE(ELEMENT, places)} < 0;
  double *target[LANES];
  EACH_LANE target[lane] = block_at(places[lane], out);
#define ENTRY(m) (RANK == 2 ? choose(is_negative, block[(m) % BS * BS + (m) / BS], block[m]) : block[m])
  for (int m = 0; m + LANES <= WIDTH; m += LANES) {
    lanes tile[LANES];
    EACH_LANE tile[lane] = ENTRY(m + lane);
    transpose(tile);
    EACH_LANE if (lane < used) *(unaligned *)(target[lane] + m) += tile[lane];
  }
  for (int m = WIDTH / LANES * LANES; m < WIDTH; m++) {
    const lanes entry = ENTRY(m);
    EACH_LANE if (lane < used) target[lane][m] += entry[lane];
  }
}

/* Adds each cell's blocks to `out`: for a vector at its `nodes`, and for a matrix at their
   `diagonal` entries and at the entries of their `pairs`. */
void integrate(int count, const int *cells, double **values, int **dofmaps, const double *constants,
               const int *nodes, const int *diagonal, const int *pairs, double *out) {
  lanes(*tangent)[POINTS] = aligned_alloc(64, (TANGENTS * sizeof *tangent + 63) / 64 * 64);
  lanes(*element)[WIDTH] = aligned_alloc(64, (TARGETS * sizeof *element + 63) / 64 * 64);
  memset(element, 0, TARGETS * sizeof *element);
  long double total = 0;

  for (int start = 0; start < count; start += LANES) {
    const int used = count - start < LANES ? count - start : LANES;
    long cell[LANES];
    EACH_LANE cell[lane] = cells[start + (lane < used ? lane : 0)];
    const long later = cells[start + AHEAD + LANES <= count ? start + AHEAD : 0];
    $gather
    int places[TARGETS][LANES];
    EACH_LANE for (int t = 0; RANK > 0 && t < TARGETS; t++) {
      const int node = t < NODES ? nodes[cell[lane] * NODES + t] : 0;
      places[t][lane] = t >= NODES ? pairs[cell[lane] * PAIRS + t - NODES] : RANK == 2 ? diagonal[node] : node;
    }
    for (int q = 0; q < POINTS; q++) {
      const double weight = weights[q];
      if (RANK == 2 && BS > 1) /* fetch the blocks that we will add to while we compute */
        for (int t = q; t < TARGETS; t += POINTS) EACH_LANE {
          const double *block = block_at(places[t][lane], out);
          __builtin_prefetch(block, 1, 2), __builtin_prefetch(block + WIDTH - 1, 1, 2);
        }
      $point
    }
#if RANK == 0
    for (int q = 1; q < POINTS; q++) tangent[0][0] += tangent[0][q];
    double batch = 0;
    for (int lane = 0; lane < used; lane++) batch += tangent[0][0][lane];
    total += batch;
#else
    $contract
    for (int t = 0; t < TARGETS; t++)
      if (used == LANES) scatter(LANES, element[t], places[t], out);
      else scatter(used, element[t], places[t], out);
#endif
  }
  if (RANK == 0) *out += total;
  free(tangent), free(element);
}

/* Whether the integral depends on function k. */
int reads(int k) {
  return $reads;
}
