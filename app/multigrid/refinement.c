/* Lists the BS coarse nodes that each owned fine node is the mean of. See `refine.ancestry`. */
void find_parents(int cells, int corners, const int *cell_nodes, const long *origins, int children,
                  const int *means, const int *coarse_nodes, int owned, int *parents) {
  const int shift = __builtin_ctz(children); /* a power of two */
  for (long cell = 0; cell < cells; cell++) {
    const int *vertices = coarse_nodes + (origins[cell] >> shift) * corners;
    const int *chosen = means + (origins[cell] & (children - 1)) * corners * BS;
    for (int corner = 0; corner < corners; corner++, chosen += BS) {
      const long node = cell_nodes[cell * corners + corner];
      if (node >= owned) continue;
      for (int a = 0; a < BS; a++)
        parents[node * BS + a] = chosen[a] < 0 ? -1 : vertices[chosen[a]];
    }
  }
}
