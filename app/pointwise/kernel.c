/* Minimises over a pointwise unknown, on one cell in each lane. kernel.py fills in the $$-names. */
#define SPAN (POINTS / NODES) /* the points that share a value of the unknown */
#define MOST_STEPS 200
#define AHEAD 96 /* cells, whose data are fetched while we compute */

$functions

/* Searches from `start`. See `conclude` for the results. */
void minimise(int count, double **values, int **dofmaps, const double *constants, const int *nodes,
              const Terms *all, const double *radii, const bool *members, const double *measure,
              const double *start, int shakes, double *last_p, double *last_force,
              double *last_compliance, double *unknown, double *force, double *compliance) {
  const Results before = {last_p, last_force, last_compliance}, out = {unknown, force, compliance};
  for (int first = 0; first < count; first += LANES) {
    const int used = count - first < LANES ? count - first : LANES;
    long cell[LANES], later[LANES];
    EACH_LANE cell[lane] = first + (lane < used ? lane : 0);
    EACH_LANE later[lane] = first + AHEAD + LANES <= count ? first + AHEAD + lane : 0;
    $evaluate

    for (int a = 0; a < NODES; a++) {
      Search search[LANES];
      long node[LANES];
      lanes p[BS];
      EACH_LANE node[lane] = nodes[cell[lane] * NODES + a];
      EACH(i) p[i] = at_nodes(start, node, BS, i);

      bool is_closed = false;
      for (int step = MAY_BE_RADIAL ? -1 : 0, open = used; step < MOST_STEPS && open; step++) {
        if (step == 0) EACH_LANE {
          const Balls balls = {radii + node[lane] * BALLS, members};
          begin(at_node(all, node[lane]), balls, start + node[lane] * BS, search + lane);
          search[lane].is_done = lane >= used, search[lane].is_shaken = !shakes;
        }
        lanes value = {0}, gradient[BS] = {{0}}, hessian[BS][BS] = {{{0}}};
        if (step >= 0) EACH(i) EACH_LANE p[i][lane] = search[lane].p[i];
        for (int q = a * SPAN; q < (a + 1) * SPAN; q++) {
          const double weight = weights[q];
          $point
        }
        if (step < 0) {
          if (!(is_closed = is_radial(BALLS ? members : all->members, hessian, gradient))) continue;
          return_radially(all, radii, node, measure, p, hessian[0][0], gradient, before, out);
          break;
        }
        EACH_LANE if (!search[lane].is_done) {
          Model model = {value[lane]};
          EACH(i) model.gradient[i] = gradient[i][lane];
          EACH(i) EACH(j) model.hessian[i * BS + j] = hessian[i < j ? i : j][i < j ? j : i][lane];
          const Balls balls = {radii + node[lane] * BALLS, members};
          const Terms g = at_node(all, node[lane]);
          advance(g, balls, &model, search + lane);
          const bool has_found = search[lane].is_done && !isnan(search[lane].p[0]);
          if (has_found && !search[lane].is_shaken) shake(g, balls, search + lane);
          open -= search[lane].is_done;
        }
      }

      EACH_LANE if (lane < used && !is_closed) {
        const Balls balls = {radii + node[lane] * BALLS, members};
        const Terms g = at_node(all, node[lane]);
        conclude(g, balls, search + lane, node[lane], measure[node[lane]], before, out);
      }
    }
  }
}
