/* Integrates a form over cells, one in each lane. cell_kernel.py fills in the $$-names. */

/* The form's RANK, the POINTS with their weights, and the number of TANGENTS at each. The test and
   trial functions have BS components at each of NODES nodes. */
$definitions
#define WIDTH (RANK == 0 ? 1 : RANK == 1 ? BS : BS * BS)
/* An element matrix is symmetric. Its diagonal blocks come first, then the pairs of nodes. */
#define PAIRS (NODES * (NODES - 1) / 2)
#define TARGETS (RANK == 0 ? 1 : RANK == 1 ? NODES : NODES + PAIRS)
#define BLOCK_OF(a, b) (a == b ? a : NODES + b * (b - 1) / 2 + a) /* for a <= b */
#define AHEAD 32 /* cells, whose data are fetched while we compute */

/* evaluate<k> finds a component of function k and its derivatives at all points, and contract<k>
   sums tangents over the points into one entry of each of the element's blocks. */
$functions

/* A negative place ~p asks for the transposed block at p. */
static inline double *block_at(int place, double *out) {
  return out + (long)(RANK == 2 && place < 0 ? ~place : place) * WIDTH;
}

/* Adds each lane's block at its place. */
#define PLACE(lane, places) places[lane]
#define ENTRY(m) \
  (RANK == 2 ? choose(is_negative, block[(m) % BS * BS + (m) / BS], block[m]) : block[m])
static inline void scatter(int used, const lanes *block, const int *places, double *out) {
  const mask is_negative = (mask){BY_LANE(PLACE, places)} < 0;
  double *target[LANES];
  EACH_LANE target[lane] = block_at(places[lane], out);
  for (int m = 0; m + LANES <= WIDTH; m += LANES) {
    lanes tile[LANES];
    EACH_LANE tile[lane] = ENTRY(m + lane);
    transpose(tile);
    EACH_LANE if (lane < used) *(unaligned *)(target[lane] + m) += tile[lane];
  }
  for (int m = WIDTH / LANES * LANES; m + 2 <= WIDTH; m += 2) {
    const lanes a = ENTRY(m), b = ENTRY(m + 1);
    const lanes pairs[] = {zip(a, b, EVEN_RUN, 1), zip(a, b, ODD_RUN, 1)};
    EACH_LANE if (lane < used)
      *(pair *)(target[lane] + m) += ((const pair *)(pairs + lane % 2))[lane / 2];
  }
  const lanes last = ENTRY(WIDTH - 1);
  EACH_LANE if (WIDTH % 2 && lane < used) target[lane][WIDTH - 1] += last[lane];
}

static inline double sum_of_lanes(lanes terms, int used) {
  double sum = 0;
  for (int lane = 0; lane < used; lane++) sum += terms[lane];
  return sum;
}

/* A memo counts the calls in a row with the same key, and from the second on holds KEPT values for
   each point. The key has the constants that these depend on; see memo.py. */
#define KEPT $kept
#define KEY ((const double[]){$key})
#define MEMO_HEAD (sizeof KEY / sizeof(double))

double memo_size(int count, const double *constants) {
  return MEMO_HEAD + (count + (double)LANES) * POINTS * KEPT;
}

/* Adds each cell's blocks to `out`: for a vector at its `nodes`, and for a matrix at their
   `diagonal` entries and at the entries of their `pairs`. Adds the energy to `scalar`. Either of
   the two may be NULL. */
void integrate(int count, const int *cells, double **values, int **dofmaps, const double *constants,
               double *memo, const int *nodes, const int *diagonal, const int *pairs, double *out,
               double *scalar) {
  lanes(*tangent)[POINTS] = aligned_alloc(64, (TANGENTS * sizeof *tangent + 63) / 64 * 64);
  lanes(*element)[WIDTH] = aligned_alloc(64, (TARGETS * sizeof *element + 63) / 64 * 64);
  memset(element, 0, TARGETS * sizeof *element);
  long double total = 0;
  const double repeats = memcmp(memo + 1, KEY + 1, sizeof KEY - sizeof *memo) ? 0 : *memo;
  memcpy(memo, KEY, sizeof KEY), *memo = repeats + 1;
  unaligned *known = (unaligned *)(memo + MEMO_HEAD);

  for (int start = 0; start < count; start += LANES) {
    const int used = count - start < LANES ? count - start : LANES;
    long cell[LANES], later[LANES]; /* a cell's last node is the one most likely to be new */
    EACH_LANE cell[lane] = cells[start + (lane < used ? lane : 0)];
    EACH_LANE later[lane] = start + AHEAD + LANES <= count ? cells[start + AHEAD + lane] : cells[0];
    EACH_LANE __builtin_prefetch(nodes + (later[lane] + 4 * AHEAD) * NODES);
    if (RANK == 1 && out)
      EACH_LANE __builtin_prefetch(out + (long)nodes[(later[lane] + 1) * NODES - 1] * BS);
    $evaluate

    int places[TARGETS][LANES];
    for (int a = 0; RANK > 0 && a < NODES; a++) EACH_LANE {
      const int node = nodes[cell[lane] * NODES + a];
      places[a][lane] = RANK == 2 ? diagonal[node] : node;
    }
    for (int k = 0; RANK == 2 && k < PAIRS; k++)
      EACH_LANE places[NODES + k][lane] = pairs[cell[lane] * PAIRS + k];

    lanes energy = {0};
    for (int q = 0; q < POINTS; q++) {
      const double weight = weights[q];
      if (RANK == 2 && BS > 1) /* fetch the blocks that we will add to while we compute */
        for (int t = q; t < TARGETS; t += POINTS) EACH_LANE {
          const double *block = block_at(places[t][lane], out);
          __builtin_prefetch(block, 1, 2), __builtin_prefetch(block + WIDTH - 1, 1, 2);
        }
      lanes kept[KEPT + 1];
      if (repeats < 2) {
        $keep
        if (repeats == 1) for (int k = 0; k < KEPT; k++) *known++ = kept[k];
      } else for (int k = 0; k < KEPT; k++) kept[k] = *known++;
      $point
    }
    if (RANK < 2 && scalar) total += sum_of_lanes(energy, used);
    if (RANK == 0 || !out) continue;
    $contract
    for (int t = 0; t < TARGETS; t++)
      if (used == LANES) scatter(LANES, element[t], places[t], out);
      else scatter(used, element[t], places[t], out);
  }
  if (scalar) *scalar += total;
  free(tangent), free(element);
}

/* Whether the integral depends on function k. */
int reads(int k) {
  return $reads;
}
