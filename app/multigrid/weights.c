/* The weights w of a node's parents minimise sum w^2 / prior + |sum w offset|^2 / slack, and add up
   to one. An offset has BS - 1 coordinates, after a leading 1. Each lane has a node of its own. */
#define EACH_EDGE(node, e) for (long e = starts[node]; e < starts[node + 1]; e++)
#define MOST 8 /* candidates; one that is missing or dropped has the prior 0 */
#define EACH_CANDIDATE(j) for (int j = 0; j < MOST; j++)

typedef struct {
  lanes prior[MOST], offset[MOST][BS], weight[MOST];
  lanes loss[MOST];      /* by which the minimum would rise without it */
  lanes minimum, defect; /* the latter is |sum w offset|^2 */
  int count, nodes[LANES], candidates[LANES][MOST];
} Batch;

static inline void fit(Batch *restrict batch, double slack) {
  lanes m[BS][BS];
  EACH(a) for (int b = 0; b <= a; b++) {
    lanes sum = splat(a == b && a > 0 ? slack : 0);
    EACH_CANDIDATE(j) sum += batch->prior[j] * batch->offset[j][a] * batch->offset[j][b];
    m[a][b] = m[b][a] = sum;
  }
  EACH(k) { /* Gauss-Jordan elimination in place */
    const lanes inverse = 1 / m[k][k];
    m[k][k] = splat(1.0);
    EACH(b) m[k][b] *= inverse;
    EACH(a) if (a != k) {
      const lanes factor = m[a][k];
      m[a][k] = splat(0.0);
      EACH(b) m[a][b] -= factor * m[k][b];
    }
  }
  batch->minimum = m[0][0], batch->defect = splat(0.0);
  for (int a = 1; a < BS; a++) batch->defect += slack * m[0][a] * slack * m[0][a];
  EACH_CANDIDATE(j) {
    lanes image[BS] = {0}, spare = splat(1.0);
    EACH(a) EACH(b) image[a] += m[a][b] * batch->offset[j][b];
    EACH(a) spare -= batch->prior[j] * image[a] * batch->offset[j][a];
    batch->weight[j] = batch->prior[j] * image[0];
    batch->loss[j] = batch->weight[j] * image[0] / choose(spare > 1e-30, spare, splat(1e-30));
  }
}

/* Drops the candidates that matter least, until no more than PARENTS are left and each matters. */
static inline void thin_out(Batch *batch, double slack, double negligible) {
  for (bool goes_on = true; goes_on;) {
    fit(batch, slack);
    lanes count = {0}, least = splat(INFINITY), which = {0};
    EACH_CANDIDATE(j) {
      const mask is_there = batch->prior[j] > 0, is_less = is_there & ~(batch->loss[j] >= least);
      count += choose(is_there, splat(1.0), splat(0.0));
      least = choose(is_less, batch->loss[j], least), which = choose(is_less, splat(j * 1.0), which);
    }
    const mask drops = (count > PARENTS) | ((count > 1) & (least <= negligible * batch->minimum));
    EACH_CANDIDATE(j) batch->prior[j] = choose(drops & (which == j), splat(0.0), batch->prior[j]);
    goes_on = false;
    EACH_LANE goes_on |= drops[lane] != 0;
  }
}

/* Makes the priors add up to one, and the offsets' mean square one. */
static inline void normalise(Batch *batch) {
  lanes total = splat(1e-300), square = splat(1e-300);
  EACH_CANDIDATE(j) total += batch->prior[j];
  EACH_CANDIDATE(j) {
    batch->prior[j] /= total, batch->offset[j][0] = splat(1.0);
    for (int a = 1; a < BS; a++) square += batch->prior[j] * batch->offset[j][a] * batch->offset[j][a];
  }
  const lanes scale = 1 / Sqrt(square);
  EACH_CANDIDATE(j) for (int a = 1; a < BS; a++) batch->offset[j][a] *= scale;
}

/* Gives a node the next lane, and the coarse nodes with the largest `priors` among those `found`.
   It clears these. */
static inline void enrol(Batch *batch, long node, int count, const int *found, double *priors,
                         const double *points) {
  const int lane = batch->count++;
  int size = 0, *chosen = batch->candidates[lane];
  double best[MOST];
  for (int k = 0; k < count; k++) {
    const double prior = priors[found[k]];
    priors[found[k]] = 0;
    if (size == MOST && prior <= best[MOST - 1]) continue;
    int j = size < MOST ? size++ : MOST - 1;
    for (; count > MOST && j > 0 && best[j - 1] < prior; j--)
      best[j] = best[j - 1], chosen[j] = chosen[j - 1];
    best[j] = prior, chosen[j] = found[k];
  }
  batch->nodes[lane] = node;
  for (int j = 0; j < size; j++) {
    batch->prior[j][lane] = best[j];
    for (int a = 1; a < BS; a++)
      batch->offset[j][a][lane] = points[3L * chosen[j] + a - 1] - points[3 * node + a - 1];
  }
}

/* Lists the coarse neighbours that count of each node that is not coarse. */
static void list_coarse(int size, const int *starts, const int *neighbours, const double *closeness,
                        const double *least, const bool *is_coarse, int *ends, int *edges) {
  long count = ends[0] = 0;
  for (long node = 0; node < size; ends[++node] = count)
    if (!is_coarse[node]) EACH_EDGE(node, e)
      edges[count] = e, count += is_coarse[neighbours[e]] & (closeness[e] >= least[node]);
}

/* Finds each node's parents, as fine nodes, and their weights, which start at -1 and 0. A parent is
   reached by edges of the `least` closeness. A node becomes coarse itself if its weights' absolute
   sum would exceed `largest_sum`, their defect `largest_defect`, or their minimum `largest_strain`.
   `priors` has a zero for each of the `size` nodes, and `work` room for twice these and all edges. */
void weigh(int n, const int *starts, const int *neighbours, const double *closeness,
           const double *points, int size, const double *strong, const double *least, double slack,
           double negligible, double largest_sum, double largest_defect, double largest_strain,
           bool *is_coarse, double *priors, int *work, int *parents, double *weights) {
  int *found = work, *ends = found + size + 1, *edges = ends + size + 1;
  list_coarse(size, starts, neighbours, closeness, least, is_coarse, ends, edges);
#define EACH_COARSE(node, k) for (long k = ends[node]; k < ends[node + 1]; k++)
#define ADD(other, amount) \
  found[count] = other, count += priors[other] == 0, priors[other] += (amount) + 1e-300

  for (long node = 0; node < n;) {
    Batch batch = {0};
    for (; node < n && batch.count < LANES; node++) {
      if (is_coarse[node] || starts[node] == starts[node + 1]) continue;
      /* A strong fine neighbour passes its closeness on to its own coarse neighbours and to this
         node: the "extended+i" rule of De Sterck, Falgout, Nolting and Yang (2008). */
      int count = 0;
      EACH_EDGE(node, e) {
        const int middle = neighbours[e];
        if (is_coarse[middle]) {
          if (closeness[e] >= least[node]) ADD(middle, closeness[e]);
        } else if (closeness[e] >= strong[node]) {
          double total = closeness[e];
          EACH_COARSE(middle, k) total += closeness[edges[k]];
          const double share = closeness[e] / total;
          EACH_COARSE(middle, k) ADD(neighbours[edges[k]], share * closeness[edges[k]]);
        }
      }
      enrol(&batch, node, count, found, priors, points);
    }
    normalise(&batch), thin_out(&batch, slack, negligible);

    for (int lane = 0; lane < batch.count; lane++) {
      const long own = batch.nodes[lane];
      double sum = 0;
      EACH_CANDIDATE(j) sum += fabs(batch.weight[j][lane]);
      is_coarse[own] = !(0 < sum && sum <= largest_sum && batch.defect[lane] <= largest_defect &&
                         batch.minimum[lane] <= largest_strain);
      long place = own * PARENTS;
      if (!is_coarse[own]) EACH_CANDIDATE(j) if (batch.prior[j][lane] > 0)
        parents[place] = batch.candidates[lane][j], weights[place++] = batch.weight[j][lane];
    }
  }
  for (long node = 0; node < n; node++)
    if (is_coarse[node]) parents[node * PARENTS] = node, weights[node * PARENTS] = 1;
}
