/* Newton's step for the model with the Hessian A, plus g, among the components that are free. */
#define HALVINGS 30 /* as a norm or a ball may be all that holds a soft mode */

/* Whether the model falls from y, where it has this force, to z. Rounding must not refuse a last step. */
static inline bool falls(Terms g, Balls balls, const double *A, const double *force, const double *y,
                         const double *z) {
  EACH_BALL(k) if (ball_norm(balls, k, z) > (1 + BS * LAST_DIGITS) * balls.radius[k]) return false;
  double gain = LAST_DIGITS * value_at(g, y);
  EACH(i) {
    double pull = force[i];
    EACH(j) pull -= A[i * BS + j] * (z[j] - y[j]) / 2;
    gain += LAST_DIGITS * fabs(pull * y[i]);
    gain += z[i] == clamp(z[i], g.lower[i], g.upper[i]) ? pull * (z[i] - y[i]) : -INFINITY;
  }
  return gain > change_at(g, y, z);
}

/* z = y + t d, but within the bounds and balls, and no further than a kink. */
static inline void clip(Terms g, Balls balls, const double *y, double t, const double *d, double *z) {
  EACH(i) {
    z[i] = clamp(y[i] + t * d[i], g.lower[i], g.upper[i]);
    EACH_KINK(i, k)
      if (g.kink_weight[k] > 0 && (y[i] - g.kink_at[k]) * (z[i] - g.kink_at[k]) < 0)
        z[i] = g.kink_at[k];
  }
  EACH_BALL(k) {
    const double norm = ball_norm(balls, k, z);
    if (norm > balls.radius[k]) EACH_IN_BALL(k, i) z[i] *= balls.radius[k] / norm;
  }
}

/* Moves y along d, or a part of it, if the model falls. */
static inline void go_along(Terms g, Balls balls, const double *A, const double *force,
                            const double *d, double *y) {
  double z[BS], t = 1;
  for (int halving = 0; halving < HALVINGS; halving++, t /= 2) {
    clip(g, balls, y, t, d, z);
    if (falls(g, balls, A, force, y, z)) return (void)memcpy(y, z, sizeof z);
  }
}

/* If y + d lies beyond a bound or a kink, y moves onto the first of them. A norm's kink is passed
   where the way from it turns through a right angle. */
static inline bool stops_short(Terms g, Balls balls, const double *d, double *y) {
  double t = 1, place = 0, z[BS];
  int component = -1, group = -1;
#define MEET(i, at) \
  if (((at) - y[i]) * d[i] > 0 && ((at) - y[i]) / d[i] < t) t = ((at) - y[i]) / d[i], component = i, place = at
  EACH(i) {
    MEET(i, g.lower[i]);
    MEET(i, g.upper[i]);
    EACH_KINK(i, k) if (g.kink_weight[k] > 0) MEET(i, g.kink_at[k]);
  }
  EACH_GROUP(k) {
    const double *way = FROM_KINK(k, y), square = group_dot(g, k, way, way);
    const double approach = -group_dot(g, k, way, d);
    if (square < t * approach) t = square / approach, group = k;
  }
  if (!(t < 1)) return false;
  clip(g, balls, y, t, d, z), memcpy(y, z, sizeof z);
  if (group >= 0) EACH_MEMBER(group, i) y[i] = g.group_at[group * BS + i];
  else y[component] = place;
  return true;
}

static inline void newton_direction(Terms g, Balls balls, const double *springs, const double *A,
                                    const double *force, const double *y, double *d) {
  double rhs[BS], M[BLOCK] = {0};
  comply(g, balls, springs, A, y, force, rhs, M);
  EACH(i) d[i] = 0;
  EACH(i) EACH(j) d[i] += M[i * BS + j] * rhs[j];
}

static inline void force_at(const double *A, const double *force, const double *y, const double *z,
                            double *at_z) {
  EACH(i) at_z[i] = force[i];
  EACH(i) EACH(j) at_z[i] -= A[i * BS + j] * (z[j] - y[j]);
}

/* Lowers the model from y. Components that are stiffly coupled, as for several yield surfaces, cannot
   be clipped one by one. So what meets a kink stays there, and the others find their way anew. */
static inline void newton_step(Terms g, Balls balls, const double *springs, const double *A,
                               const double *force, double *y) {
  double first[BS], d[BS], z[BS], at_z[BS];
  newton_direction(g, balls, springs, A, force, y, first);
  memcpy(z, y, sizeof z), memcpy(d, first, sizeof d);
  int stops = 0;
  for (; stops < BS && stops_short(g, balls, d, z); stops++)
    force_at(A, force, y, z, at_z), newton_direction(g, balls, springs, A, at_z, z, d);
  if (stops) go_along(g, balls, A, at_z, d, z);
  if (stops && falls(g, balls, A, force, y, z)) memcpy(y, z, sizeof z);
  else go_along(g, balls, A, force, first, y);
}
