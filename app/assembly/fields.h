/* Evaluates the functions of a form at the POINTS of one `cell` in each lane. */
#define NODE(k, cell, nodes, a, components) \
  (values[k] + (long)dofmaps[k][(long)(cell) * nodes + a] * components)
#define EVALUATE(k, nodes, components)                                                \
  lanes local##k[components][nodes], field##k[components][4][POINTS];                 \
  _Pragma("GCC unroll 8") for (int a = 0; a < nodes; a++) {                           \
    const double *node[LANES];                                                        \
    EACH_LANE node[lane] = NODE(k, cell[lane], nodes, a, components);                 \
    gather(components, node, (lanes *)local##k + a, nodes);                           \
  }                                                                                   \
  EACH_LANE __builtin_prefetch(NODE(k, later[lane], nodes, nodes - 1, components));   \
  for (int c = 0; c < components; c++) evaluate##k(local##k[c], field##k[c]);
/* What is the same at all points is read at the first, so that what follows is computed once. */
#define field(k, c, derivative) field##k[c][derivative][varies##k[derivative] ? q : 0]
