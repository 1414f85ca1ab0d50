/* A fine node's parents are a row of `width` coarse nodes, padded with -1. There is one, or an even
   number. Taking them in pairs, and a single one twice, spares simplices a branch. */
#define EACH_PAIR(a) for (int a = 0; a < width && parents[a] >= 0; a += 2)
#define FIRST(a) ((long)parents[a] * BS)
#define SECOND(a) ((long)parents[a + (parents[a + 1] >= 0)] * BS)

static const double SHARES[] = {0, 1. / 2, 1. / 4, 1. / 6, 1. / 8}; /* by the number of pairs */

/* fine = base + P coarse, where `base` may be NULL or `fine` itself. */
void interpolate(int n, int width, const int *parents, const double *coarse, const double *base,
                 double *fine) {
  for (long node = 0; node < n; node++, parents += width) {
    __builtin_prefetch(parents + AHEAD * width), __builtin_prefetch(fine + (node + AHEAD) * BS);
    double sum[BS] = {0};
    int pairs = 0;
    EACH_PAIR(a) {
      EACH(i) sum[i] += coarse[FIRST(a) + i] + coarse[SECOND(a) + i];
      pairs++;
    }
    EACH(i) fine[node * BS + i] = (base ? base[node * BS + i] : 0) + SHARES[pairs] * sum[i];
  }
}

/* coarse += P' fine */
void distribute(int n, int width, const int *parents, const double *fine, double *restrict coarse) {
  for (long node = 0; node < n; node++, parents += width) {
    __builtin_prefetch(parents + AHEAD * width), __builtin_prefetch(fine + (node + AHEAD) * BS);
    double share[BS];
    int pairs = 0;
    for (int a = 0; a < width; a += 2) pairs += parents[a] >= 0;
    EACH(i) share[i] = SHARES[pairs] * fine[node * BS + i];
    for (int a = 0; a < 2 * pairs; a += 2) {
      double *first = coarse + FIRST(a), *second = coarse + SECOND(a);
      EACH(i) first[i] += share[i];
      EACH(i) second[i] += share[i];
    }
  }
}

/* Counts each coarse node's children, or with `children` lists them backwards from its count. */
void find_children(int n, int width, const int *parents, int *counts, int *children) {
  for (long k = (long)n * width - 1, node = n - 1; node >= 0; node--)
    for (int a = 0; a < width; a++, k--) {
      if (parents[k] < 0) continue;
      if (children) children[--counts[parents[k]]] = node;
      else counts[parents[k]]++;
    }
}
