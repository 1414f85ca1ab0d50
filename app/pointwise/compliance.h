/* How a point yields to a force. */

/* Inverts K in place, by sweeps. Components that are not free, or have no stiffness, drop out. */
static inline void invert(double *K, bool *is_free) {
  double diagonal[BS], column[BS];
  EACH(k) diagonal[k] = fabs(K[k * BS + k]);
  EACH(k) if ((is_free[k] &= K[k * BS + k] > 1e-13 * diagonal[k])) {
    const double inverse = 1 / K[k * BS + k];
    EACH(i) column[i] = K[k * BS + i];
    EACH(i) EACH(j) K[i * BS + j] -= column[i] * inverse * column[j];
    EACH(i) K[i * BS + k] = K[k * BS + i] = column[i] * inverse;
    K[k * BS + k] = -inverse;
  }
  EACH(i) EACH(j) K[i * BS + j] = is_free[i] & is_free[j] ? -K[i * BS + j] : 0;
}

/* The compliance at y: the inverse of A + g'' among the moves that keep the active set. M holds any
   further stiffness at first. `rhs` is the force that g leaves on the free components. */
static inline void comply(Terms g, Balls balls, const double *springs, const double *A,
                          const double *y, const double *force, double *rhs, double *M) {
  bool is_free[BS];
  for (int e = 0; e < BLOCK; e++) M[e] += A[e];
  linearise_at(g, A, y, force, is_free, rhs, M);
  bool is_any_free = false;
  EACH(i) is_any_free |= is_free[i];
  if (!is_any_free) return (void)memset(M, 0, sizeof(double) * BLOCK);
  EACH_BALL(k) EACH_IN_BALL(k, i) {
    if (springs[k] < INFINITY) M[i * BS + i] += springs[k], rhs[i] -= springs[k] * y[i];
    else is_free[i] = false;
  }
  invert(M, is_free);
  EACH_BALL(k) if (springs[k] > 0) { /* nothing moves along the normal */
    double move[BS] = {0}, work = 0;
    EACH_IN_BALL(k, j) EACH(i) move[i] += M[i * BS + j] * y[j];
    EACH_IN_BALL(k, i) work += move[i] * y[i];
    if (work > 0) EACH(i) EACH(j) M[i * BS + j] -= move[i] / work * move[j];
  }
}

/* A y so near a norm's kink would count as on it, though it is free along its ray. It moves out. */
static inline void back_off(Terms g, const double *A, double *y) {
  double stiffness = 0;
  EACH(i) stiffness += fabs(A[i * BS + i]);
  EACH_GROUP(k) {
    const double *z = FROM_KINK(k, y), share = group_norm(g, k, z) * stiffness / g.group_weight[k];
    if (LAST_DIGITS < share && share < 2 / SWAMPING)
      EACH_MEMBER(k, i) y[i] += z[i] * (2 / SWAMPING / share - 1);
  }
}

/* Along a ray from a kink g has no curvature, so Newton's method overshoots the kink. The primal-dual
   method (Chan, Golub and Mulet, 1999) linearises |z| m = z instead of m = z / |z|. That adds a
   stiffness where the predicted subgradient has an `error`, and none at a solution. */
static inline void stiffen(Terms g, const double *y, const double *error, double *K) {
  EACH(i) EACH_KINK(i, k) if (y[i] != g.kink_at[k]) {
    const double z = y[i] - g.kink_at[k];
    K[i * BS + i] += clamp(z > 0 ? -error[i] : error[i], 0, 2 * g.kink_weight[k]) / fabs(z);
  }
  EACH_GROUP(k) {
    const double *z = FROM_KINK(k, y), norm = group_norm(g, k, z), weight = g.group_weight[k];
    if (!(norm > 0)) continue;
    double n[BS] = {0}, m[BS] = {0};
    EACH_MEMBER(k, i) n[i] = z[i] / norm, m[i] = weight * n[i] + error[i];
    const double cut = fmin(1, weight / group_norm(g, k, m));
    EACH(i) m[i] = (weight * n[i] - cut * m[i]) / (2 * norm);
    EACH(i) EACH(j) K[i * BS + j] += m[i] * n[j] + n[i] * m[j];
  }
}
