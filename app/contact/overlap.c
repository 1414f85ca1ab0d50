/* Integrals over the overlap of two straight facets, as seen along the first one's normal.
   A facet has four corners in tensor order; a triangle is half of such a parallelogram. It has BS
   basis functions, which are polynomials of at most DEGREE in each reference coordinate. */
typedef struct { double x, y; } Point;
#define POWERS (DEGREE + 1)
#define SIDES (IS_TRIANGLE ? 3 : 4)
static const int AROUND[] = {0, 1, IS_TRIANGLE ? 2 : 3, 2};

static inline Point minus(Point a, Point b) { return (Point){a.x - b.x, a.y - b.y}; }
static inline double cross(Point a, Point b) { return a.x * b.y - a.y * b.x; }
static inline Point along(Point a, double t, Point d) { return (Point){a.x + t * d.x, a.y + t * d.y}; }

/* Keeps the part of a convex polygon to the left of the line from a to b. Returns its corners. */
static int clip(Point *polygon, int count, Point a, Point b) {
  Point kept[16];
  int size = 0;
  for (int k = 0; k < count && size < 15; k++) {
    const Point p = polygon[k], q = polygon[(k + 1) % count];
    const double at_p = cross(minus(b, a), minus(p, a)), at_q = cross(minus(b, a), minus(q, a));
    if (at_p >= 0) kept[size++] = p;
    if (at_p * at_q < 0) kept[size++] = along(p, at_p / (at_p - at_q), minus(q, p));
  }
  memcpy(polygon, kept, size * sizeof *kept);
  return size;
}

/* The basis at a point of the plane. Newton's method inverts the bilinear map. */
static inline void tabulate(const Point *c, const double *coefficients, Point p, double *basis) {
  const Point first = minus(c[1], c[0]), second = minus(c[2], c[0]);
  const Point twist = minus(minus(c[3], c[2]), first);
  double s = 0.5, t = 0.5, powers[POWERS * POWERS];
  for (int step = 0; step < 20; step++) {
    const Point ds = along(first, t, twist), dt = along(second, s, twist);
    const Point miss = minus(p, along(along(c[0], s, ds), t, second));
    const double inverse = 1 / cross(ds, dt), a = cross(miss, dt) * inverse, b = cross(ds, miss) * inverse;
    s += a, t += b;
    if (fabs(a * b * inverse) * (fabs(cross(twist, ds)) + fabs(cross(twist, dt))) < 1e-15) break;
  }
  for (int a = 0; a < POWERS; a++)
    for (int b = 0; b < POWERS; b++)
      powers[a * POWERS + b] = b ? powers[a * POWERS + b - 1] * t : a ? powers[(a - 1) * POWERS] * s : 1;
  EACH(i) {
    basis[i] = 0;
    for (int k = 0; k < POWERS * POWERS; k++) basis[i] += coefficients[k * BS + i] * powers[k];
  }
}

/* The corners are given in the first facet's plane, where it runs anticlockwise. */
static inline int intersect(const Point *first, const Point *second, Point *polygon) {
  int count = SIDES;
  for (int k = 0; k < SIDES; k++) polygon[k] = second[AROUND[k]];
  for (int k = 0; k < SIDES; k++)
    count = clip(polygon, count, first[AROUND[k]], first[AROUND[(k + 1) % SIDES]]);
  return count;
}

static inline double level(const Point *c, const double *coefficients, const double *levels, Point p) {
  double basis[BS], sum = 0;
  tabulate(c, coefficients, p, basis);
  EACH(i) sum += basis[i] * levels[i];
  return sum;
}

/* Appends those nodes of the first facet that lie in the second. */
static inline int add_nodes(const Point *first, const Point *second, Point *points, int count) {
  const double turn = cross(minus(second[1], second[0]), minus(second[2], second[0]));
  for (int a = 0; a < POWERS; a++)
    for (int b = 0; b < POWERS - IS_TRIANGLE * a; b++) {
      const double s = 1.0 * a / DEGREE, t = 1.0 * b / DEGREE;
      const Point low = along(first[0], s, minus(first[1], first[0]));
      const Point p = along(low, t, minus(along(first[2], s, minus(first[3], first[2])), low));
      bool is_inside = true;
      for (int k = 0; k < SIDES; k++) {
        const Point from = second[AROUND[k]], to = second[AROUND[(k + 1) % SIDES]];
        is_inside &= turn * cross(minus(to, from), minus(p, from)) >= 0;
      }
      if (is_inside) points[count++] = p;
    }
  return count;
}

/* For each pair, a row `found` gets the overlap's area, its centre and the first facet's level
   there, and the second's height above the first: at the centre, the least and the greatest. */
void survey(int pairs, const double *firsts, const double *seconds, const double *first_levels,
            const double *second_levels, const double *coefficients, double *found) {
  for (long pair = 0; pair < pairs; pair++, found += 7, first_levels += BS, second_levels += BS) {
    const Point *first = (const Point *)firsts + 4 * pair, *second = (const Point *)seconds + 4 * pair;
    Point points[17 + POWERS * POWERS], centre = {0, 0};
    int count = intersect(first, second, points);
    for (int k = 2; k < count; k++) {
      const Point a = minus(points[k - 1], points[0]), b = minus(points[k], points[0]);
      const double area = fabs(cross(a, b)) / 2;
      found[0] += area, centre = along(centre, area / 3, along(a, 1, b));
    }
    if (!(found[0] > 0)) continue;
    count = add_nodes(first, second, points, count);
    points[count++] = centre = along(points[0], 1 / found[0], centre);
    found[1] = centre.x, found[2] = centre.y, found[5] = INFINITY, found[6] = -INFINITY;
    for (int k = 0; k < count; k++) {
      found[3] = level(first, coefficients, first_levels, points[k]);
      found[4] = level(second, coefficients, second_levels, points[k]) - found[3];
      found[5] = fmin(found[5], found[4]), found[6] = fmax(found[6], found[4]);
    }
  }
}

/* For each pair, `own` gets the products of the first facet's basis functions with each other, and
   `mixed` with the second's. A row of the `rule` is a point of the reference triangle and its weight. */
void integrate(int pairs, const double *firsts, const double *seconds, int points,
               const double *rule, const double *coefficients, double *own, double *mixed) {
  for (long pair = 0; pair < pairs; pair++, own += BLOCK, mixed += BLOCK) {
    const Point *first = (const Point *)firsts + 4 * pair, *second = (const Point *)seconds + 4 * pair;
    Point polygon[16];
    const int count = intersect(first, second, polygon);
    for (int k = 2; k < count; k++) {
      const Point a = minus(polygon[k - 1], polygon[0]), b = minus(polygon[k], polygon[0]);
      for (const double *q = rule; q < rule + 3 * points; q += 3) {
        const Point p = along(along(polygon[0], q[0], a), q[1], b);
        const double weight = q[2] * fabs(cross(a, b));
        double ours[BS], theirs[BS];
        tabulate(first, coefficients, p, ours), tabulate(second, coefficients, p, theirs);
        EACH(i) EACH(j) {
          own[i * BS + j] += weight * ours[i] * ours[j];
          mixed[i * BS + j] += weight * ours[i] * theirs[j];
        }
      }
    }
  }
}
