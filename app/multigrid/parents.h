/* A fine node's parents are a row of PARENTS coarse nodes, padded with -1. If they are WEIGHTED,
   their weights are a row too. If not, the node is their mean. */
typedef struct { const int *nodes; const double *weights; } Parents;

#define EACH_PARENT(parents, node, p) \
  for (long p = (long)(node) * PARENTS, end = p + PARENTS; p < end && parents.nodes[p] >= 0; p++)

/* Weighted nodes differ in their number of parents, and a branch on it costs more than the padding. */
#define EACH_PADDED_PARENT(parents, node, p)                                                   \
  for (long p = (long)(node) * PARENTS, end = p + PARENTS;                                     \
       p < end && (WEIGHTED || parents.nodes[p] >= 0); p++)

/* The weight of parent p is the product of these two. */
#define WEIGHT(parents, p) (WEIGHTED ? parents.weights[p] : 1.0)
static inline double common_weight(Parents parents, long node) {
  if (WEIGHTED) return 1;
  int count = 0;
  for (int a = 0; a < PARENTS; a++) count += parents.nodes[node * PARENTS + a] >= 0;
  return PARENTS == 2 ? 1.5 - 0.5 * count : 1.0 / count;
}
