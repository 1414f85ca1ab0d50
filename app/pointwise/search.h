/* Minimises f + g over the BS components at one point, by TNNMG's recipe in small: a proximal step
   with a diagonal majorant finds the active set, and a Newton step on the rest follows. */
#define CONVERGED 1e-18 /* of a step's energy to the point's; Newton's next would square this */
#define SHORT 1e-8      /* the same, below which rounding may hide the gain */
#define MOST_REFUSALS 40 /* in a row; if even such a step gains nothing, rounding is all that is left */
#define BLAME 0.1 /* of the work that a model has missed, or has promised */
#define LEAP 100  /* of the curvature so far; a secant far up a steep wall says little of its foot */
#define PROVEN 1e-4 /* of the last force's square; with more left, a tiny step needs a probe */
#define FADING 0.5  /* the same after a probe, since a flat minimum is approached slowly */

typedef struct { double value, gradient[BS], hessian[BLOCK]; } Model; /* of f */
typedef struct {
  double p[BS], best[BS];   /* the point to evaluate next, and the lowest so far */
  Model model;              /* at the best */
  double majorant[BS], damping[BS]; /* diagonals: one above its Hessian, and one added to that */
  double springs[BALLS + 1];
  double end[BS];           /* the result, unless the probe at p finds that f + g still falls */
  double energy, enough;    /* the square of a force that needs no probe */
  int refusals;
  bool is_short, is_done, is_shaken, is_probe;
} Search;

static inline void begin(Terms g, Balls balls, const double *start, Search *s) {
  double ones[BS];
  EACH(i) s->p[i] = clamp(start[i], g.lower[i], g.upper[i]), ones[i] = 1;
  EACH(i) s->damping[i] = s->majorant[i] = 0;
  EACH_BALL(k) if (ball_norm(balls, k, s->p) > balls.radius[k])
    prox_in_balls(g, balls, 0, ones, start, s->p, s->springs);
  s->energy = INFINITY, s->enough = 0, s->is_short = s->is_probe = false;
}

/* A step is tiny near the minimiser, but also where the curvature peaks, as for a creep law at rest.
   So unless the force has all but vanished, this looks a little further. `d` is the majorant. */
static inline void probe_beyond(Terms g, Balls balls, const double *d, Search *s) {
  const double *gradient = s->model.gradient;
  double way = 0, pull = 0, square = 0, soft[BS], b[BS], beyond[BS], springs[BALLS + 1];
  EACH(i) way = fmax(way, sqrt(CONVERGED) * fabs(s->best[i])), pull = fmax(pull, fabs(gradient[i]));
  if (!(pull > 0)) return;
  EACH(i) soft[i] = fmin(d[i] / 2, pull / way), b[i] = soft[i] * s->best[i] - gradient[i];
  prox_in_balls(g, balls, 0, soft, b, beyond, springs);
  EACH(i) square += pow(soft[i] * (beyond[i] - s->best[i]), 2);
  if (!(square > s->enough)) return;
  memcpy(s->end, s->p, sizeof beyond), memcpy(s->p, beyond, sizeof beyond);
  s->is_probe = true, s->is_done = false;
}

/* Whether f + g still falls at p, on the way from the best. */
static inline bool still_falls(Terms g, const Model *at_p, const Search *s) {
  double slope = change_at(g, s->best, s->p);
  EACH(i) slope += at_p->gradient[i] * (s->p[i] - s->best[i]);
  return isfinite(at_p->value) && slope < 0;
}

/* By the trapezoidal rule, for a step whose gain the values of f may not show. */
static inline bool has_fallen(Terms g, const Model *at_p, const Search *s) {
  double change = change_at(g, s->best, s->p) - LAST_DIGITS * value_at(g, s->p);
  EACH(i) {
    const double slope = (s->model.gradient[i] + at_p->gradient[i]) / 2;
    change += slope * (s->p[i] - s->best[i]) - LAST_DIGITS * fabs(slope * s->p[i]);
  }
  return change <= 0;
}

/* After a step that gained nothing. Only the components whose curvature the model missed are damped:
   one that hardly yields must not hold back the others. */
static inline void damp(const Model *at_p, Search *s) {
  double move[BS], missed[BS], most = 0, total = 0, promised = 0;
  EACH(i) move[i] = s->p[i] - s->best[i];
  EACH(i) {
    double bend = 0;
    EACH(j) bend += s->model.hessian[i * BS + j] * move[j];
    missed[i] = (at_p->gradient[i] - s->model.gradient[i] - bend) * move[i];
    most = fmax(most, missed[i]), total += missed[i];
    promised += (bend + s->damping[i] * move[i]) * move[i];
  }
  const bool explains = isfinite(at_p->value + total) && total > BLAME * promised;
  EACH(i) if (!explains || missed[i] > BLAME * most) {
    const double secant = explains ? missed[i] / move[i] / move[i] : 0;
    const double leap = fmin(secant / 2, LEAP * (s->damping[i] + s->majorant[i]));
    s->damping[i] = 4 * s->damping[i] + s->majorant[i] / 4 + leap;
  }
}

/* At p, if the Hessian is A. */
static inline void force_of_model(const Search *s, const double *A, double *force) {
  EACH(i) force[i] = -s->model.gradient[i];
  force_at(A, force, s->best, s->p, force);
}

/* Takes f at s->p, and sets the next p. A search that fails ends with a NaN. */
static inline void advance(Terms g, Balls balls, const Model *at_p, Search *s) {
  if (s->is_probe && !still_falls(g, at_p, s)) {
    memcpy(s->p, s->end, sizeof s->p), s->is_done = true;
    return;
  }
  s->is_probe = false;
  double energy = at_p->value + value_at(g, s->p);
  EACH(i) if (!isfinite(at_p->gradient[i])) energy = NAN;
  if (isfinite(energy) && (energy < s->energy || (s->is_short && has_fallen(g, at_p, s)))) {
    memcpy(s->best, s->p, sizeof s->p), s->model = *at_p, s->energy = energy, s->refusals = 0;
    /* At rest, a power below 2 has no second derivative. Damping finds the step, as for a linear f. */
    for (int e = 0; e < BLOCK; e++) if (!isfinite(at_p->hessian[e])) s->model.hessian[e] = 0;
    EACH(i) s->damping[i] = s->damping[i] > 0.01 * s->majorant[i] ? s->damping[i] / 8 : 0;
  } else if (s->energy == INFINITY || ++s->refusals > MOST_REFUSALS) {
    EACH(i) s->p[i] = isfinite(energy) ? s->best[i] : NAN;
    s->is_done = true;
    return;
  } else damp(at_p, s);

  double A[BLOCK], d[BS], b[BS], least = 1e-100;
  const double *gradient = s->model.gradient;
  bool is_diagonal = true, is_exact = IS_QUADRATIC, is_linear[BS];
  memcpy(A, s->model.hessian, sizeof A);
  EACH(i) {
    d[i] = 0;
    EACH(j) d[i] += fabs(A[i * BS + j]);
    least += 1e-12 * (d[i] + fabs(gradient[i]));
  }
  EACH(i) {
    if ((is_linear[i] = !(d[i] > 0))) A[i * BS + i] = d[i] = least;
    is_diagonal &= A[i * BS + i] >= (1 - 1e-14) * d[i], is_exact &= s->damping[i] == 0;
    s->majorant[i] = d[i], A[i * BS + i] += s->damping[i], d[i] += s->damping[i];
    b[i] = d[i] * s->best[i] - gradient[i];
  }
  prox_in_balls(g, balls, 0, d, b, s->p, s->springs);

  if (!is_diagonal) { /* else the proximal step was exact */
    double force[BS];
    force_of_model(s, A, force), newton_step(g, balls, s->springs, A, force, s->p);
  }

  double step = 0, square = 0, size = fabs(s->model.value) + (s->energy - s->model.value);
  EACH(i) {
    const double force = d[i] * (s->p[i] - s->best[i]);
    step += force / s->majorant[i] * force, square += force * force;
    size += s->majorant[i] * s->p[i] * s->p[i];
    is_exact &= !is_linear[i] || s->p[i] == s->best[i]; /* else a made-up curvature held it back */
  }
  s->is_short = step <= SHORT * size;
  s->is_done = !(step > CONVERGED * size) || (is_exact && is_diagonal);
  if (s->is_done && !IS_QUADRATIC) probe_beyond(g, balls, d, s);
  s->enough = (s->is_probe ? FADING : PROVEN) * square;
}

/* Begins again from a short step beside the end, which leads away from a maximum or a saddle. */
static inline void shake(Terms g, Balls balls, Search *s) {
  double beside[BS], stiffness[BS] = {0}, size = fabs(s->model.value);
  EACH(i) EACH(j) stiffness[i] += fabs(s->model.hessian[i * BS + j]);
  EACH(i) size += stiffness[i] * s->p[i] * s->p[i];
  EACH(i) {
    const double square = size > 0 && stiffness[i] > 0 ? size / stiffness[i] : 1;
    beside[i] = s->p[i] + sqrt(SHORT * square / (i + 1)); /* along no line of symmetry */
  }
  begin(g, balls, beside, s);
  s->is_done = false, s->is_shaken = true;
}

/* What is known of each node. The force of f and the upper triangle of the compliance are densities. */
typedef struct { double *p, *force, *compliance; } Results;
#define TRIANGLE (BS * (BS + 1) / 2)
#define PACKED(node, i, j) \
  (node * TRIANGLE + (i < j ? i * (2 * BS - i - 1) / 2 + j : j * (2 * BS - j - 1) / 2 + i))

/* Those `before` are of the last Hessian. If they have a force, it predicts the present one: by the
   tangent of that time if they have a compliance too. */
static inline void conclude(Terms g, Balls balls, const Search *s, long node, double measure,
                            Results before, Results out) {
  const double *A = s->model.hessian, density = 1 / measure;
  double force[BS], error[BS], rhs[BS], M[BLOCK] = {0};
  force_of_model(s, A, force);
  EACH(i) out.p[node * BS + i] = s->is_done ? s->p[i] : NAN, out.force[node * BS + i] = force[i] * density;
  if (before.force) EACH(i) error[i] = before.force[node * BS + i] * measure - force[i];
  if (before.compliance) {
    double moved[BS], pull[BS], missed[BS];
    EACH(i) missed[i] = moved[i] = s->p[i] - before.p[node * BS + i], pull[i] = -error[i];
    EACH(i) EACH(j) pull[i] += A[i * BS + j] * moved[j];
    EACH(i) EACH(j) missed[i] -= before.compliance[PACKED(node, i, j)] * density * pull[j];
    EACH(i) error[i] = 0;
    EACH(i) EACH(j) error[i] += A[i * BS + j] * missed[j];
  }
  double y[BS];
  memcpy(y, s->p, sizeof y), back_off(g, A, y);
  if (before.force) stiffen(g, y, error, M);
  comply(g, balls, s->springs, A, y, force, rhs, M);
  EACH(i) for (int j = i; j < BS; j++) out.compliance[PACKED(node, i, j)] = M[i * BS + j] * measure;
}
