/* Orders the nodes so that each subtree of a recursive bisection is a range, and gives each node
   the number of its leaf. The children of subtree t are 2t and 2t + 1. */
static void bisect(int count, int *nodes, const double *points, const double *scales, int tree,
                   int leaves, int *leaf) {
  if (tree >= leaves) {
    for (int k = 0; k < count; k++) leaf[nodes[k]] = tree;
    return;
  }
  double mean[BS] = {0}, spread[BS] = {0};
  for (int k = 0; k < count; k++) EACH(c) mean[c] += points[(long)nodes[k] * BS + c] / count;
  for (int k = 0; k < count; k++) EACH(c) spread[c] += fabs(points[(long)nodes[k] * BS + c] - mean[c]);
  int axis = 0, before = 0;
  EACH(c) if (spread[c] * scales[c] > spread[axis] * scales[axis]) axis = c;
  for (int k = 0; k < count; k++) {
    const int node = nodes[k];
    if (points[(long)node * BS + axis] < mean[axis]) nodes[k] = nodes[before], nodes[before++] = node;
  }
  bisect(before, nodes, points, scales, 2 * tree, leaves, leaf);
  bisect(count - before, nodes + before, points, scales, 2 * tree + 1, leaves, leaf);
}

/* Counts the nodes that each subtree eliminates: its separator, or what is left of a leaf.
   `work` has three rows of n. */
void dissect(int n, const int *indptr, const int *indices, const double *points, int leaves,
             int *work, int *sizes) {
  int *nodes = work, *leaf = work + n, *home = work + 2L * n;
  double scales[BS] = {0}; /* so that lengths count edges, however stretched the cells are */
  for (long row = 0; row < n; row++)
    for (long e = indptr[row]; e < indptr[row + 1] && indices[e] < n; e++)
      EACH(c) scales[c] += fabs(points[row * BS + c] - points[(long)indices[e] * BS + c]);
  EACH(c) scales[c] = scales[c] > 0 ? 1 / scales[c] : 0;
  for (int node = 0; node < n; node++) nodes[node] = node;
  bisect(n, nodes, points, scales, 1, leaves, leaf);

  memcpy(home, leaf, n * sizeof *home);
  for (int row = 0; row < n; row++)
    for (long e = indptr[row]; e < indptr[row + 1] && indices[e] < n; e++) {
      const int a = leaf[row], b = leaf[indices[e]], first = a < b ? row : indices[e];
      if (a == b) continue;
      const int common = a >> (32 - __builtin_clz(a ^ b));
      if (common < home[first]) home[first] = common;
    }
  for (int node = 0; node < n; node++) sizes[home[node]]++;
}
