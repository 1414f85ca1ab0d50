/* The weights w of a node's parents minimise sum w^2 / prior + |sum w offset|^2 / slack, and add up
   to one. An offset has BS - 1 coordinates, after a leading 1. */
#define EACH_EDGE(node, e) for (long e = starts[node]; e < starts[node + 1]; e++)
#define EACH_CANDIDATE(j) for (int j = 0; j < set->count; j++)
#define MOST 8 /* candidates, which fill a vector */

typedef struct {
  int count, nodes[MOST];
  double prior[MOST], offset[BS][MOST], weight[MOST];
  double loss[MOST]; /* by which the minimum would rise without it */
  double minimum, defect; /* the latter is |sum w offset|^2 */
} Candidates;

static inline void fit(Candidates *set, double slack) {
  double m[BS][BS];
  EACH(a) for (int b = 0; b <= a; b++) {
    double sum = a == b && a > 0 ? slack : 0;
#pragma omp simd reduction(+ : sum)
    for (int j = 0; j < MOST; j++) sum += set->prior[j] * set->offset[a][j] * set->offset[b][j];
    m[a][b] = m[b][a] = sum;
  }
  EACH(k) { /* Gauss-Jordan elimination in place */
    const double inverse = 1 / m[k][k];
    m[k][k] = 1;
    EACH(b) m[k][b] *= inverse;
    EACH(a) if (a != k) {
      const double factor = m[a][k];
      m[a][k] = 0;
      EACH(b) m[a][b] -= factor * m[k][b];
    }
  }
  set->minimum = m[0][0], set->defect = 0;
  for (int a = 1; a < BS; a++) set->defect += slack * m[0][a] * slack * m[0][a];
#pragma omp simd
  for (int j = 0; j < MOST; j++) {
    double ratio = 0, leverage = 0;
    EACH(a) ratio += m[0][a] * set->offset[a][j];
    EACH(a) EACH(b) leverage += m[a][b] * set->offset[a][j] * set->offset[b][j];
    const double spare = 1 - set->prior[j] * leverage;
    set->weight[j] = set->prior[j] * ratio;
    set->loss[j] = set->weight[j] * ratio / (spare > 1e-30 ? spare : 1e-30);
  }
}

/* Drops the candidates that matter least, until no more than PARENTS are left and each matters. */
static inline void thin_out(Candidates *set, double slack, double negligible) {
  for (fit(set, slack); set->count > 1; fit(set, slack)) {
    int least = 0;
    EACH_CANDIDATE(j) least = set->loss[j] < set->loss[least] ? j : least;
    if (set->count <= PARENTS && set->loss[least] > negligible * set->minimum) return;
    const int last = --set->count;
    set->nodes[least] = set->nodes[last], set->prior[least] = set->prior[last];
    EACH(a) set->offset[a][least] = set->offset[a][last];
    set->prior[last] = 0;
  }
}

/* Takes the coarse nodes with the largest `priors` among those `found`, and clears these. */
static inline void shortlist(Candidates *set, int count, const int *found, double *priors) {
  for (int k = 0; k < count; k++) {
    const double prior = priors[found[k]];
    priors[found[k]] = 0;
    if (set->count == MOST && prior <= set->prior[MOST - 1]) continue;
    int j = set->count < MOST ? set->count++ : MOST - 1;
    for (; j > 0 && set->prior[j - 1] < prior; j--)
      set->prior[j] = set->prior[j - 1], set->nodes[j] = set->nodes[j - 1];
    set->prior[j] = prior, set->nodes[j] = found[k];
  }
}

/* Makes the priors add up to one, and the offsets' mean square one. */
static inline void normalise(Candidates *set, long node, const double *points) {
  double total = 0, square = 1e-300;
  EACH_CANDIDATE(j) total += set->prior[j];
  EACH_CANDIDATE(j) {
    set->prior[j] /= total, set->offset[0][j] = 1;
    for (int a = 1; a < BS; a++) {
      const double step = points[3L * set->nodes[j] + a - 1] - points[3 * node + a - 1];
      set->offset[a][j] = step, square += set->prior[j] * step * step;
    }
  }
  const double scale = 1 / sqrt(square);
  for (int a = 1; a < BS; a++) EACH_CANDIDATE(j) set->offset[a][j] *= scale;
}

/* Finds each node's parents, as fine nodes, and their weights. A node becomes coarse itself if its
   weights' absolute sum would exceed `largest_sum`, or their defect `largest_defect`.
   `priors` has a zero for each node, and `found` room for all. */
void weigh(int n, const int *starts, const int *neighbours, const double *closeness,
           const double *points, const double *strong, int uses_weak, double slack, double negligible,
           double largest_sum, double largest_defect, bool *is_coarse, double *priors, int *found,
           int *parents, double *weights) {
  for (long node = 0; node < n; node++, parents += PARENTS, weights += PARENTS) {
    for (int a = 0; a < PARENTS; a++) parents[a] = -1, weights[a] = 0;
    if (!is_coarse[node]) {
      /* A strong fine neighbour passes its closeness on to its own coarse neighbours and to this
         node: the "extended+i" rule of De Sterck, Falgout, Nolting and Yang (2008). */
      int count = 0;
#define COUNTS(node, e) (uses_weak | (closeness[e] >= strong[node]))
#define ADD(other, amount) \
  found[count] = other, count += priors[other] == 0, priors[other] += (amount) + 1e-300
      EACH_EDGE(node, e) {
        const int middle = neighbours[e];
        if (!COUNTS(node, e)) continue;
        if (is_coarse[middle]) ADD(middle, closeness[e]);
        else if (closeness[e] >= strong[node]) {
          double total = closeness[e];
          EACH_EDGE(middle, f) total += (is_coarse[neighbours[f]] & COUNTS(middle, f)) * closeness[f];
          const double share = closeness[e] / total;
          EACH_EDGE(middle, f)
            if (is_coarse[neighbours[f]] & COUNTS(middle, f)) ADD(neighbours[f], share * closeness[f]);
        }
      }
      if (starts[node] == starts[node + 1]) continue;
      Candidates candidates = {0}, *set = &candidates;
      shortlist(set, count, found, priors);
      if (count) {
        normalise(set, node, points);
        thin_out(set, slack, negligible);
      }
      double sum = 0;
      EACH_CANDIDATE(j) sum += fabs(set->weight[j]);
      is_coarse[node] = !(count && sum <= largest_sum && set->defect <= largest_defect);
      if (!is_coarse[node]) EACH_CANDIDATE(j) parents[j] = set->nodes[j], weights[j] = set->weight[j];
    }
    if (is_coarse[node]) parents[0] = node, weights[0] = 1;
  }
}
