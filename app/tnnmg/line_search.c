/* The first kink or bound that component i meets on leaving y in the direction of d. */
static inline double next_stop(Terms g, int i, double y, double d) {
  double below = g.lower[i], above = g.upper[i];
  EACH_KINK(i, k) {
    const double at = g.kink_at[k];
    if (g.kink_weight[k] > 0 && below < at && at < y) below = at;
    if (g.kink_weight[k] > 0 && y < at && at < above) above = at;
  }
  return d < 0 ? below : above;
}

/* Shortens each free component of d to its next stop and zeroes the others. Returns the longest
   multiple of the result that passes no stop. */
double project(int n, const Terms *all, const bool *is_free, const double *y, double *d) {
  double reach = INFINITY;
  for (long node = 0; node < n; node++, is_free += BS, y += BS, d += BS) {
    const Terms g = at_node(all, node);
    EACH(i) d[i] = is_free[i] ? d[i] : 0;
    EACH_GROUP(k) { /* a group that would pass by its kink stops there */
      const double *z = FROM_KINK(k, y);
      if (group_dot(g, k, z, d) < -group_dot(g, k, z, z)) {
        EACH_MEMBER(k, i) d[i] = is_free[i] ? -z[i] : 0;
        reach = fmin(reach, 1);
      }
    }
    EACH(i) {
      const double room = next_stop(g, i, y[i], d[i]) - y[i];
      if (fabs(d[i]) > fabs(room)) d[i] = room;
      if (reach * fabs(d[i]) > fabs(room)) reach = room / d[i];
    }
  }
  return reach;
}

/* out = the change of g from y to y + t d, and its first two derivatives in t from the left. */
void along(int n, const Terms *all, const double *y, const double *d, double t, double *out) {
  double change = 0, slope = 0, curvature = 0;
  for (long node = 0; node < n; node++, y += BS, d += BS) {
    const Terms g = at_node(all, node);
    double linear = 0, z[BS], middle[BS];
    EACH(i) linear += kink_slope(g, i, y[i]) * d[i];
    change += t * linear, slope += linear;
    EACH_GROUP(k) {
      const double *from = FROM_KINK(k, y);
      EACH(i) z[i] = from[i] + t * d[i], middle[i] = from[i] + z[i];
      const double w = g.group_weight[k], dd = group_dot(g, k, d, d), norm = group_norm(g, k, z);
      if (dd == 0) continue;
      const double radial = norm > 0 ? group_dot(g, k, z, d) / norm : -sqrt(dd);
      change += w * t * group_dot(g, k, d, middle) / (norm + group_norm(g, k, from));
      slope += w * radial;
      if (norm > 0) curvature += w * (dd - radial * radial) / norm;
    }
  }
  out[0] = change, out[1] = slope, out[2] = curvature;
}

/* y += t d, where a component that reaches its stop lands on it exactly. */
void advance(int n, const Terms *all, const double *d, double t, double *y) {
  for (long node = 0; node < n; node++, y += BS, d += BS) {
    const Terms g = at_node(all, node);
    EACH(i) {
      double stop = next_stop(g, i, y[i], d[i]);
      if (HAS_SHIFTED_GROUPS) EACH_GROUP(k) {
        const double at = g.group_at[k * BS + i];
        if (t * d[i] == at - y[i] && fabs(at - y[i]) < fabs(stop - y[i])) stop = at;
      }
      y[i] = fabs(t * d[i]) >= fabs(stop - y[i]) ? stop : y[i] + t * d[i];
    }
  }
}
