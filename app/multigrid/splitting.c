#define EACH_EDGE(node, e) for (long e = starts[node]; e < starts[node + 1]; e++)

/* Finds the closeness from which each node's neighbours are strong, and its rank: from 0 at a
   corner to 3 inside, by how much its neighbours lie to one side. */
void survey(int n, const int *starts, const int *neighbours, const double *closeness,
            const double *points, double strength, double *strong, int *ranks) {
  for (long node = 0; node < n; node++) {
    double closest = 0, side[3] = {0}, total = 0;
    EACH_EDGE(node, e) {
      double step[3], square = 0;
      for (int c = 0; c < 3; c++) step[c] = points[3L * neighbours[e] + c] - points[3 * node + c];
      for (int c = 0; c < 3; c++) side[c] += step[c], square += step[c] * step[c];
      total += sqrtf(square);
      closest = closeness[e] > closest ? closeness[e] : closest;
    }
    const double lopsided = sqrt(side[0] * side[0] + side[1] * side[1] + side[2] * side[2]) / total;
    strong[node] = strength * closest;
    ranks[node] = 3 - (lopsided > 0.3) - (lopsided > 0.58) - (lopsided > 0.78);
  }
}

static inline bool is_covered(long node, const int *starts, const int *neighbours,
                              const double *closeness, const double *strong, const bool *is_coarse) {
  bool is_near = starts[node] == starts[node + 1]; /* a node by itself needs no coarser level */
  EACH_EDGE(node, e) is_near |= is_coarse[neighbours[e]] & (closeness[e] >= strong[node]);
  return is_near;
}

/* Coarse nodes that have a strong coarse neighbour give way. Then those without one become coarse,
   by rank. */
void choose(int n, const int *starts, const int *neighbours, const double *closeness,
            const double *strong, const int *ranks, bool *is_coarse) {
#define IS_COVERED(node) is_covered(node, starts, neighbours, closeness, strong, is_coarse)
  for (long node = n - 1; node >= 0; node--)
    if (is_coarse[node]) is_coarse[node] = !IS_COVERED(node);
  for (int rank = 0; rank < 4; rank++)
    for (long node = 0; node < n; node++)
      if (ranks[node] == rank && !is_coarse[node]) is_coarse[node] = !IS_COVERED(node);
}
