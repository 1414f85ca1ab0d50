/* g at one node, and its proximal map. The arrays are those of NodalSum. */
typedef struct {
  int kinks, groups;
  const double *lower, *upper, *kink_weight, *kink_at, *group_weight, *group_at;
  const bool *members;
  const int *fixed; /* as loops over bool are not vectorised */
} Terms;

#define LAST_DIGITS (4 * __DBL_EPSILON__)
#define SWAMPING 1e8     /* times the stiffness of f, for the curvature of a norm */
#define LEAST_BLUR 1e-13 /* the forces' own rounding errors are hardly less */
#define EACH_KINK(i, k) for (int k = i * g.kinks; k < (i + 1) * g.kinks; k++)
#define EACH_GROUP(k) for (int k = 0; k < g.groups; k++) if (g.group_weight[k] > 0)
#define EACH_MEMBER(k, i) EACH(i) if (g.members[k * BS + i])

/* What is known when compiling makes most loops, tests and reads vanish. */
static inline Terms at_node(const Terms *all, long node) {
  static const double no_lower[] = {[0 ... BS] = -INFINITY}, no_upper[] = {[0 ... BS] = INFINITY};
  static const double zeros[BS * (KINKS + GROUPS) + 1] = {0};
  Terms g = *all;
  g.kinks = KINKS, g.groups = GROUPS;
  g.lower = HAS_LOWER ? g.lower + node * BS : no_lower;
  g.upper = HAS_UPPER ? g.upper + node * BS : no_upper;
  g.kink_at = HAS_SHIFTED_KINKS ? g.kink_at + node * BS * KINKS : zeros;
  g.group_at = HAS_SHIFTED_GROUPS ? g.group_at + node * BS * GROUPS : zeros;
  g.kink_weight += node * BS * KINKS, g.group_weight += node * GROUPS, g.fixed += node * BS;
  return g;
}

static inline double clamp(double v, double lower, double upper) {
  v = v > upper ? upper : v;
  return v < lower ? lower : v;
}

static inline double group_dot(Terms g, int k, const double *a, const double *b) {
  double sum = 0;
  EACH_MEMBER(k, i) sum += a[i] * b[i];
  return sum;
}

static inline double group_norm(Terms g, int k, const double *v) {
  return sqrt(group_dot(g, k, v, v));
}

/* v as seen from the kink of group k. */
#define FROM_KINK(k, v) from_kink(g, k, v, (double[BS]){0})
static inline const double *from_kink(Terms g, int k, const double *v, double *room) {
  if (!HAS_SHIFTED_GROUPS) return v;
  EACH(i) room[i] = v[i] - g.group_at[k * BS + i];
  return room;
}

/* The derivative of component i's kinks at v. A kink at v itself counts as zero. */
static inline double kink_slope(Terms g, int i, double v) {
  double slope = 0;
  EACH_KINK(i, k) {
    const double weight = g.kink_weight[k];
    slope += (v > g.kink_at[k] ? weight : 0) - (v < g.kink_at[k] ? weight : 0);
  }
  return slope;
}

/* argmin d v^2 / 2 - b v + component i's kinks, within its bounds: shrink, then clamp. */
static inline double prox_component(Terms g, int i, double d, double b) {
  EACH_KINK(i, k) b += g.kink_weight[k];
  const double inverse = 1 / d; /* in a sweep, d is known long before b */
  double v = b * inverse;
  EACH_KINK(i, k) { /* they ascend, so a v that is below one is below all the rest */
    b -= 2 * g.kink_weight[k];
    const double beyond = b * inverse > g.kink_at[k] ? b * inverse : g.kink_at[k];
    v = v < g.kink_at[k] ? v : beyond;
  }
  return clamp(v, g.lower[i], g.upper[i]);
}

/* argmin sum_i (d_i v_i^2 / 2 - b_i v_i) + g(v), with each group's w |v - at| replaced by
   w |v - at|^2 / (2 radius). A radius of 0 holds a group at its kink, and an infinite d holds a
   component at b. With an origin it returns v - origin, of which even a tiny one has all digits. */
static inline void solve_with(Terms g, const double *radii, const double *origin, const double *d,
                              const double *b, double *v) {
  double lower[BS], upper[BS], kink_at[BS * (KINKS + 1)];
  Terms moved = g;
  if (origin) moved.lower = lower, moved.upper = upper, moved.kink_at = kink_at;
  EACH(i) {
    const double zero = origin ? origin[i] : 0;
    double stiffness = d[i], pull = origin ? b[i] - d[i] * zero : b[i], held = NAN;
    EACH_GROUP(k) if (g.members[k * BS + i]) {
      const double at = g.group_at[k * BS + i] - zero, spring = g.group_weight[k] / radii[k];
      if (spring == INFINITY && isnan(held)) held = at;
      stiffness += spring, pull += HAS_SHIFTED_GROUPS ? spring * at : 0;
    }
    if (origin) {
      lower[i] = g.lower[i] - zero, upper[i] = g.upper[i] - zero;
      EACH_KINK(i, k) kink_at[k] = g.kink_at[k] - zero;
    }
    if (d[i] == INFINITY) v[i] = b[i] - zero;
    else v[i] = stiffness == INFINITY ? held : prox_component(moved, i, stiffness, pull);
  }
}

static void find_radii(Terms g, int k, double tiny, const double *d, const double *b, double *radii);

/* How far group k ends from its kink if it has this radius, and the later groups their best. */
static inline double distance(Terms g, int k, double tiny, double radius, const double *d,
                              const double *b, double *radii) {
  double v[BS];
  radii[k] = radius;
  if (GROUPS > 1) find_radii(g, k + 1, tiny * 1e-18, d, b, radii);
  solve_with(g, radii, HAS_SHIFTED_GROUPS ? g.group_at + k * BS : NULL, d, b, v);
  return group_norm(g, k, v);
}

/* Finds the radii from k on that equal their groups' distances, which makes `solve_with` exact.
   Groups may overlap. One that shrinks to below the fraction `tiny` of its size is on its kink.
   The excess radius / distance - 1 increases with the radius, and linearly for a plain norm. */
static void find_radii(Terms g, int k, double tiny, const double *d, const double *b, double *radii) {
  while (k < g.groups && g.group_weight[k] == 0) k++;
  if (k == g.groups) return;
  double high = distance(g, k, tiny, INFINITY, d, b, radii), low = tiny * high;
  double at_low = high > 0 ? low / distance(g, k, tiny, low, d, b, radii) - 1 : 0;
  if (at_low >= 0) {
    radii[k] = 0;
    if (GROUPS > 1) find_radii(g, k + 1, tiny, d, b, radii);
    return;
  }
  double at_high = high / distance(g, k, tiny, high, d, b, radii) - 1;
  for (int step = 1, side = 0; step < 200 && at_high > 0 && high - low > 1e-15 * high; step++) {
    /* Regula falsi with the Illinois rule, and now and then a bisection of the exponent. */
    const double secant = low + (high - low) * (at_low / (at_low - at_high));
    const double radius = step % 4 ? secant : sqrt(low) * sqrt(high);
    const double value = radius / distance(g, k, tiny, radius, d, b, radii) - 1;
    if (fabs(value) < 1e-15) return;
    if (value < 0) low = radius, at_low = value, at_high /= side < 0 ? 2 : 1, side = -1;
    else high = radius, at_high = value, at_low /= side > 0 ? 2 : 1, side = 1;
  }
}

/* argmin sum_i (d_i v_i^2 / 2 - b_i v_i) + g(v) */
static inline void prox(Terms g, const double *d, const double *b, double *v) {
  double radii[GROUPS + 1];
  if (g.groups) find_radii(g, 0, 1e-18, d, b, radii), solve_with(g, radii, NULL, d, b, v);
  else EACH(i) v[i] = prox_component(g, i, d[i], b[i]);
}

/* gradient + mu, where mu is the subgradient of g at x that makes this shortest. It is minus the
   proximal map of g's directional derivative, which is a function of g's kind. The subgradient of
   group k may miss its direction by blur[k], or have any direction if that is 1. */
static inline void residual_within(Terms g, const double *blur, const double *x,
                                   const double *gradient, double *out) {
  double lower[BS], upper[BS], weight[BS], group_weight[GROUPS + 1], d[BS], b[BS];
  const double zero[BS * (GROUPS + 1)] = {0};
  const Terms cone = {1,    g.groups,     lower, upper,     weight,
                      zero, group_weight, zero,  g.members, g.fixed};
  EACH(i) {
    lower[i] = g.fixed[i] | (x[i] <= g.lower[i]) ? 0 : -INFINITY;
    upper[i] = g.fixed[i] | (x[i] >= g.upper[i]) ? 0 : INFINITY;
    weight[i] = 0;
    EACH_KINK(i, k) weight[i] += (x[i] == g.kink_at[k]) * g.kink_weight[k];
    d[i] = 1, b[i] = -gradient[i] - kink_slope(g, i, x[i]);
  }
  for (int k = 0; k < g.groups; k++) {
    const double *z = FROM_KINK(k, x), norm = group_norm(g, k, z);
    const bool is_on_kink = !(norm > 0) || blur[k] >= 1;
    group_weight[k] = is_on_kink ? g.group_weight[k] : blur[k] * g.group_weight[k];
    if (!is_on_kink) EACH_MEMBER(k, i) b[i] -= g.group_weight[k] * z[i] / norm;
  }
  prox(cone, d, b, out);
  EACH(i) out[i] = -out[i];
}

/* Next to a kink that is far from the origin, the last digits of x blur the direction from it. A
   subgradient must then be within that blur, and also no longer than the weight. */
static inline void least_residual(Terms g, const double *x, const double *gradient, double *out) {
  double blur[GROUPS + 1] = {0}, any_direction[GROUPS + 1] = {0}, other[BS], excess = 0;
  bool is_blurred = false;
  if (HAS_SHIFTED_GROUPS) EACH_GROUP(k) {
    const double error = LAST_DIGITS * group_norm(g, k, g.group_at + k * BS);
    const double norm = group_norm(g, k, FROM_KINK(k, x));
    if (norm > 0 && error > LEAST_BLUR * norm)
      blur[k] = error / norm, any_direction[k] = 1, is_blurred = true;
  }
  residual_within(g, blur, x, gradient, out);
  if (!is_blurred) return;
  residual_within(g, any_direction, x, gradient, other);
  EACH(i) excess += other[i] * other[i] - out[i] * out[i];
  if (excess > 0) EACH(i) out[i] = other[i];
}

/* g(x) for a point within the bounds. */
static inline double value_at(Terms g, const double *x) {
  double sum = 0;
  EACH(i) EACH_KINK(i, k) sum += g.kink_weight[k] * fabs(x[i] - g.kink_at[k]);
  EACH_GROUP(k) sum += g.group_weight[k] * group_norm(g, k, FROM_KINK(k, x));
  return sum;
}

/* g(y) - g(x), in a way that does not lose the difference to rounding. */
static inline double change_at(Terms g, const double *x, const double *y) {
  double sum = 0, step[BS], middle[BS];
  EACH(i) EACH_KINK(i, k)
    sum += g.kink_weight[k] * (fabs(y[i] - g.kink_at[k]) - fabs(x[i] - g.kink_at[k]));
  EACH(i) step[i] = y[i] - x[i];
  EACH_GROUP(k) {
    const double *from = FROM_KINK(k, x), *to = FROM_KINK(k, y);
    const double norms = group_norm(g, k, from) + group_norm(g, k, to);
    EACH(i) middle[i] = from[i] + to[i];
    if (norms > 0) sum += g.group_weight[k] * group_dot(g, k, step, middle) / norms;
  }
  return sum;
}

/* Marks the components in which g is smooth at y. On those, rhs = r - g'(y), and g''(y) is added
   to `extra`. The `block` is that of f's Hessian. */
static inline void linearise_at(Terms g, const double *block, const double *y, const double *r,
                                bool *is_free, double *rhs, double *extra) {
  EACH(i) {
    is_free[i] = !g.fixed[i] & (g.lower[i] < y[i]) & (y[i] < g.upper[i]);
    EACH_KINK(i, k) is_free[i] &= (g.kink_weight[k] == 0) | (y[i] != g.kink_at[k]);
    rhs[i] = r[i] - kink_slope(g, i, y[i]);
  }
  EACH_GROUP(k) {
    const double *z = FROM_KINK(k, y), norm = group_norm(g, k, z);
    const double curvature = g.group_weight[k] / norm;
    double stiffness = 0;
    EACH(i) stiffness += fabs(block[i * BS + i]);
    if (!(curvature < SWAMPING * stiffness)) { /* so near the kink that it would swamp the matrix */
      EACH_MEMBER(k, i) is_free[i] = false;
      continue;
    }
    EACH_MEMBER(k, i) {
      rhs[i] -= curvature * z[i];
      EACH_MEMBER(k, j) extra[i * BS + j] += curvature * ((i == j) - z[i] / norm * z[j] / norm);
    }
  }
  EACH(i) rhs[i] = is_free[i] ? rhs[i] : 0;
}
