/* A fine node's parents are a row of BS coarse nodes, padded with -1. */

/* The compressed rows of the matrix that averages the parents, in each of the components. */
void means(int n, const int *parents, int components, int *indptr, int *columns, double *weights) {
  int total = *indptr++ = 0;
  for (long node = 0; node < n; node++, parents += BS) {
    int count = 0, place[BS];
    for (int a = 0; a < BS; a++) count += parents[a] >= 0;
    for (int a = 0; a < count; a++) { /* PETSc wants them sorted */
      place[a] = 0;
      for (int b = 0; b < BS; b++) place[a] += (unsigned)parents[b] < (unsigned)parents[a];
    }
    for (int i = 0; i < components; i++) {
      for (int a = 0; a < count; a++) {
        columns[total + place[a]] = parents[a] * components + i;
        weights[total + a] = 1.0 / count;
      }
      *indptr++ = total += count;
    }
  }
}
