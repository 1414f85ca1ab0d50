/* A mean has one parent or an even number. Taking them in pairs, and a single one twice, spares
   simplices a branch. */
#define EACH_PAIR(a) for (int a = 0; a < PARENTS && parents[a] >= 0; a += 2)
#define FIRST(a) ((long)parents[a] * BS)
#define SECOND(a) ((long)parents[a + (parents[a + 1] >= 0)] * BS)
/* A padded parent stands for the first, with its weight of zero. A node may have none at all. */
#define EACH_WEIGHTED(a) for (int a = 0; a < PARENTS && parents[0] >= 0; a++)
#define WEIGHTED_PARENT(a) ((long)parents[parents[a] >= 0 ? a : 0] * BS)

static const double SHARES[] = {0, 1. / 2, 1. / 4, 1. / 6, 1. / 8}; /* by the number of pairs */

/* fine = base + P coarse, where `base` may be NULL or `fine` itself. */
void interpolate(int n, const int *parents, const double *weights, const double *coarse,
                 const double *base, double *fine) {
  for (long node = 0; node < n; node++, parents += PARENTS) {
    __builtin_prefetch(parents + AHEAD * PARENTS), __builtin_prefetch(fine + (node + AHEAD) * BS);
    double sum[BS] = {0};
    int pairs = 0;
    if (WEIGHTED)
      EACH_WEIGHTED(a) EACH(i) sum[i] += weights[node * PARENTS + a] * coarse[WEIGHTED_PARENT(a) + i];
    else EACH_PAIR(a) {
      EACH(i) sum[i] += coarse[FIRST(a) + i] + coarse[SECOND(a) + i];
      pairs++;
    }
    const double share = WEIGHTED ? 1 : SHARES[pairs];
    EACH(i) fine[node * BS + i] = (base ? base[node * BS + i] : 0) + share * sum[i];
  }
}

/* coarse += P' fine */
void distribute(int n, const int *parents, const double *weights, const double *fine,
                double *restrict coarse) {
  for (long node = 0; node < n; node++, parents += PARENTS) {
    __builtin_prefetch(parents + AHEAD * PARENTS), __builtin_prefetch(fine + (node + AHEAD) * BS);
    if (WEIGHTED) {
      for (int a = 0; a < PARENTS && parents[a] >= 0; a++)
        EACH(i) coarse[FIRST(a) + i] += weights[node * PARENTS + a] * fine[node * BS + i];
      continue;
    }
    double share[BS];
    int pairs = 0;
    for (int a = 0; a < PARENTS; a += 2) pairs += parents[a] >= 0;
    EACH(i) share[i] = SHARES[pairs] * fine[node * BS + i];
    for (int a = 0; a < 2 * pairs; a += 2) {
      double *first = coarse + FIRST(a), *second = coarse + SECOND(a);
      EACH(i) first[i] += share[i];
      EACH(i) second[i] += share[i];
    }
  }
}

/* Counts each coarse node's children, or with `children` lists them backwards from its count,
   with their weights in `shares`. */
void find_children(int n, const int *parents, const double *weights, int *counts, int *children,
                   double *shares) {
  for (long k = (long)n * PARENTS - 1; k >= 0; k--) {
    if (parents[k] < 0) continue;
    if (!children) {
      counts[parents[k]]++;
      continue;
    }
    const int place = --counts[parents[k]];
    children[place] = k / PARENTS;
    if (WEIGHTED) shares[place] = weights[k];
  }
}
