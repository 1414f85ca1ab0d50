#define EACH_EDGE(node, e) for (long e = starts[node]; e < starts[node + 1]; e++)

/* The length of the sum of steps, over the sum of their lengths: 0 inside, 0.5 on a face. */
static inline double lopsidedness(const double *sum) {
  return sqrt(sum[0] * sum[0] + sum[1] * sum[1] + sum[2] * sum[2]) / sum[3];
}

static inline bool lies_opposite(const double *points, long node, long other, const double *way) {
  double along = 0, square = 0;
  for (int c = 0; c < 3; c++) {
    const double step = points[3 * other + c] - points[3 * node + c];
    along += step * way[c], square += step * step;
  }
  return along < -0.7 * sqrt(square) * way[3];
}

/* Finds the closeness from which each node's neighbours are strong, and its rank: from 0 at a
   corner or at the end of a line of strong ones, to 3 inside, by how its neighbours lie to one side. */
void survey(int n, const int *starts, const int *neighbours, const double *closeness,
            const double *points, double strength, double *strong, int *ranks) {
  for (long node = 0; node < n; node++) {
    double closest = 0, all[4] = {0}, of_strong[4] = {0};
    EACH_EDGE(node, e) closest = closeness[e] > closest ? closeness[e] : closest;
    strong[node] = strength * closest;
    EACH_EDGE(node, e) {
      double step[4] = {0};
      for (int c = 0; c < 3; c++) step[c] = points[3L * neighbours[e] + c] - points[3 * node + c];
      step[3] = sqrt(step[0] * step[0] + step[1] * step[1] + step[2] * step[2]);
      const double is_strong = closeness[e] >= strong[node];
      for (int c = 0; c < 4; c++) all[c] += step[c], of_strong[c] += is_strong * step[c];
    }
    /* Few strong neighbours are lopsided by chance, so only an extreme counts, as on the rim of a
       stiff part. It is the end of a line if nothing lies beyond. */
    bool is_end = lopsidedness(of_strong) > 0.9;
    const double lopsided = fmax(lopsidedness(all), 0.4 * is_end);
    if (is_end) EACH_EDGE(node, e) is_end &= !lies_opposite(points, node, neighbours[e], of_strong);
    ranks[node] = is_end ? 0 : 3 - (lopsided > 0.3) - (lopsided > 0.58) - (lopsided > 0.78);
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
