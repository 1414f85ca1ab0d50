/* `advance` and `conclude` in closed form and in all lanes at once, for a radial return: f is
   quadratic with the Hessian d I, and g is one norm or one ball of all components. */
#define MAY_BE_RADIAL (IS_QUADRATIC && GROUPS + BALLS == 1 && !(KINKS || HAS_LOWER || HAS_UPPER))
#define CLOSE 1e-4
#define OF_NODE(lane, index) array[node[lane] * stride + index]

static inline lanes at_nodes(const double *array, const long *node, int stride, int index) {
  return (lanes){BY_LANE(OF_NODE, index)};
}

static inline lanes inner(const lanes *a, const lanes *b) {
  lanes sum = a[0] * b[0];
  for (int i = 1; i < BS; i++) sum += a[i] * b[i];
  return sum;
}

static inline bool in_all_lanes(mask holds) {
  long long all = -1;
  EACH_LANE all &= holds[lane];
  return all;
}

/* Only the upper triangle of the Hessian is given. */
static inline bool is_radial(const bool *members, lanes hessian[BS][BS], const lanes *gradient) {
  const lanes d = hessian[0][0];
  mask fits = (d > 0) & (d + inner(gradient, gradient) < INFINITY);
  UNROLLED EACH(i) UNROLLED for (int j = i; j < BS; j++)
    fits &= Abs(i == j ? hessian[i][i] - d : hessian[i][j]) <= LAST_DIGITS * d;
  bool all = in_all_lanes(fits);
  EACH(i) all &= members[i];
  return all;
}

/* The force that the last tangent predicts, which is that of `conclude` plus its error. */
static inline void predict(Results before, const long *node, lanes measure, lanes density, lanes d,
                           const lanes *p, const lanes *force, lanes *predicted) {
  EACH(i) predicted[i] = at_nodes(before.force, node, BS, i) * measure;
  if (!before.compliance) return;
  lanes moved[BS], pull[BS];
  EACH(i) moved[i] = p[i] - at_nodes(before.p, node, BS, i);
  EACH(i) pull[i] = (force[i] - predicted[i] + d * moved[i]) * density;
  UNROLLED EACH(i) UNROLLED EACH(j)
    moved[i] -= at_nodes(before.compliance, node, TRIANGLE, PACKED(0, i, j)) * pull[j];
  EACH(i) predicted[i] = force[i] + d * moved[i];
}

/* A compliance that has hardly changed stays as it was, so that the coarse matrices need no update
   there. What counts is its distance from that of f alone, which is the stiffness that g adds. */
static inline void keep_if_close(const double *before, const long *node, lanes of_f, lanes *M) {
  lanes old[TRIANGLE], stiffness = {0}, change = {0};
  EACH(i) stiffness += of_f - M[PACKED(0, i, i)];
  for (int k = 0; k < TRIANGLE; k++)
    old[k] = at_nodes(before, node, TRIANGLE, k), change += Abs(M[k] - old[k]);
  for (int k = 0; k < TRIANGLE; k++) M[k] = choose(change < CLOSE * stiffness, old[k], M[k]);
}

static inline void return_radially(const Terms *all, const double *radii, const long *node,
                                   const double *measures, const lanes *start, lanes d,
                                   const lanes *gradient, Results before, Results out) {
  const lanes measure = at_nodes(measures, node, 1, 0), density = 1 / measure, soft = 1 / d;
  const lanes zero = {0}, limit = at_nodes(BALLS ? radii : all->group_weight, node, 1, 0);
  lanes at[BS], n[BS], p[BS], force[BS], turned[BS];
  EACH(i) at[i] = HAS_SHIFTED_GROUPS ? at_nodes(all->group_at, node, BS, i) : zero;
  EACH(i) p[i] = d * (start[i] - at[i]) - gradient[i];
  const lanes norm = Sqrt(inner(p, p)), inverse = choose(norm > 0, 1 / norm, zero);

  /* The compliance is across * (I - n n') + along * turned turned'. */
  const mask is_free = BALLS ? norm <= d * limit : limit == 0;
  lanes across = BALLS ? limit * inverse : MaxValue(norm - limit, zero) * inverse * soft;
  across = choose(is_free, soft, across);
  EACH(i) turned[i] = n[i] = p[i] * inverse, p[i] = at[i] + across * p[i];
  EACH(i) force[i] = -gradient[i] - d * (p[i] - start[i]);
  const mask is_held = GROUPS ? ~(norm - limit > LAST_DIGITS * limit) : zero > 0;
  const bool yields = !in_all_lanes(is_free | is_held); /* or the last tangent need not be read */
  lanes along = BALLS ? zero : soft;
  if (GROUPS && yields && before.force) { /* see `stiffen` */
    lanes m[BS];
    predict(before, node, measure, density, d, p, force, m);
    const lanes cut = MinValue(limit / Sqrt(inner(m, m)), splat(1.0)), half = 0.5 / (across * norm);
    EACH(i) m[i] = (limit * n[i] - cut * m[i]) * half;
    const lanes radial = inner(m, n);
    EACH(i) m[i] -= radial * n[i], turned[i] -= across * m[i];
    const lanes sideways = across * inner(m, m); /* at most `radial`, but for rounding */
    along = 1 / (d + 2 * MaxValue(radial, sideways) - sideways);
  }

  EACH(i) EACH_LANE out.p[node[lane] * BS + i] = p[i][lane];
  EACH(i) EACH_LANE out.force[node[lane] * BS + i] = (force[i] * density)[lane];
  lanes M[TRIANGLE];
  UNROLLED EACH(i) UNROLLED for (int j = i; j < BS; j++) {
    const lanes entry = across * ((i == j) - n[i] * n[j]) + along * turned[i] * turned[j];
    M[PACKED(0, i, j)] = measure * choose(is_free, soft * (i == j), choose(is_held, zero, entry));
  }
  if (yields && before.compliance) keep_if_close(before.compliance, node, measure * soft, M);
  for (int k = 0; k < TRIANGLE; k++) EACH_LANE out.compliance[node[lane] * TRIANGLE + k] = M[k][lane];
}
