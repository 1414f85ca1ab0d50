/* What a sweep leaves of an error often lies in a few places: at the edge of an active set, a crack
   or a jump. Further sweeps there cost little and save whole iterations, and elsewhere one will do. */
#define WARM 0.03     /* times the mean gain of a patch, for it to get the usual sweeps */
#define HOT 4         /* the same for it to get more, times the share of the warm ones */
#define MOST_WORK 0.6 /* in sweeps, beside the work that cold patches save; a pass may exceed it */
#define MOST_PASSES 64

/* Relaxes a row, and returns its `gain_of`. */
typedef double Relax(void *context, long row);

static inline double *patch_gains(long nodes) { return calloc(nodes / PATCH + 1, sizeof(double)); }

/* About twice the energy that a node's move gains. */
static inline double gain_of(const double *block, const double *move) {
  double gain = 0;
  EACH(i) gain += block[i * BS + i] * move[i] * move[i];
  return gain;
}

static inline double total_gain(long n, const double *gains) {
  double total = 0;
  EACH_PATCH(patch, n) total += gains[patch];
  return total;
}

static inline void mark_warm(long n, const double *gains, bool *is_warm) {
  const double least = WARM * total_gain(n, gains) * PATCH / n;
  EACH_PATCH(patch, n) is_warm[patch] = !(gains[patch] < least);
}

/* Sweeps back and forth over the patches whose last `gains` stand out. */
__attribute__((always_inline))
static inline void dwell(long n, double *gains, Relax relax, void *context) {
  const long count = (n + PATCH - 1) / PATCH;
  double total = total_gain(n, gains), warm = 0;
  EACH_PATCH(patch, n) warm += gains[patch] * count > WARM * total;
  for (long pass = 0, done = 0, before = -1; pass < MOST_PASSES; pass++) {
    if (done == before || done >= MOST_WORK * count + count - warm) return;
    const double least = HOT * warm / count * total_gain(n, gains) / count;
    before = done;
    for (long k = 0; k < count; k++) {
      const long patch = pass % 2 ? k : count - 1 - k, first = patch * PATCH;
      if (!(gains[patch] > least)) continue;
      double gain = 0;
      EACH_IN_PATCH(row, patch, n)
        gain += relax(context, pass % 2 ? row : first + END_OF(patch, n) - 1 - row);
      gains[patch] = gain, done++;
    }
  }
}
