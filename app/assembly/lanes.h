/* Vector registers in which each lane has one cell, and UFL's functions for them. */
#ifdef __AVX512F__
#define LANES 8
#define LIBMVEC(name) _ZGVeN8##name
#define BY_LANE(f, x) f(0, x), f(1, x), f(2, x), f(3, x), f(4, x), f(5, x), f(6, x), f(7, x)
#elif defined __AVX2__
#define LANES 4
#define LIBMVEC(name) _ZGVdN4##name
#define BY_LANE(f, x) f(0, x), f(1, x), f(2, x), f(3, x)
#else
#define LANES 2
#define BY_LANE(f, x) f(0, x), f(1, x)
#endif
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef lanes unaligned __attribute__((aligned(8), may_alias));
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
typedef long long mask __attribute__((vector_size(8 * LANES)));

#define splat(x) ((x) - (lanes){0})
#define choose(test, yes, no) ((lanes)(((mask)(test) & (mask)(yes)) | (~(mask)(test) & (mask)(no))))
#define Abs(a) ((lanes)((mask)(a) & ~(mask)splat(-0.0)))
#define MaxValue(a, b) choose(((a) > (b)) | ((b) != (b)), a, b) /* like fmax, it drops a NaN */
#define MinValue(a, b) choose(((a) < (b)) | ((b) != (b)), a, b)
#define UNARY(name, f) \
  static inline lanes name(lanes a) { EACH_LANE a[lane] = f(a[lane]); return a; }
#define BINARY(name, f) \
  static inline lanes name(lanes a, lanes b) { EACH_LANE a[lane] = f(a[lane], b[lane]); return a; }
UNARY(Sqrt, sqrt) UNARY(Erf, erf) UNARY(Tan, tan) UNARY(Acos, acos) UNARY(Asin, asin)
UNARY(Atan, atan) UNARY(Cosh, cosh) UNARY(Sinh, sinh) UNARY(Tanh, tanh) BINARY(Atan2, atan2)

#if defined LIBMVEC && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 222 /* it has these for whole vectors */
#define Exp LIBMVEC(v_exp)
#define Ln LIBMVEC(v_log)
#define Cos LIBMVEC(v_cos)
#define Sin LIBMVEC(v_sin)
#define Power LIBMVEC(vv_pow)
__attribute__((const)) /* or calls are neither dropped nor moved out of loops */
lanes Exp(lanes), Ln(lanes), Cos(lanes), Sin(lanes), Power(lanes, lanes);
#else
UNARY(Exp, exp) UNARY(Ln, log) UNARY(Cos, cos) UNARY(Sin, sin) BINARY(Power, pow)
#endif

/* Runs of `width` lanes from a and b in turn: the even runs of each, or the odd ones. */
#define RUN(lane, width, odd) (lane & width ? LANES + lane - !odd * width : lane + odd * width)
#define EVEN_RUN(lane, width) RUN(lane, width, 0)
#define ODD_RUN(lane, width) RUN(lane, width, 1)
#ifdef __clang__
#define zip(a, b, runs, width) __builtin_shufflevector(a, b, BY_LANE(runs, width))
#else
#define zip(a, b, runs, width) __builtin_shuffle(a, b, (mask){BY_LANE(runs, width)})
#endif

#define SWAP_RUNS(tile, width)                                                             \
  EACH_LANE if (!(lane & width)) {                                                         \
    const lanes a = tile[lane], b = tile[lane + width];                                    \
    tile[lane] = zip(a, b, EVEN_RUN, width), tile[lane + width] = zip(a, b, ODD_RUN, width); \
  }

static inline void transpose(lanes *tile) {
  SWAP_RUNS(tile, 1)
#if LANES > 2
  SWAP_RUNS(tile, 2)
#endif
#if LANES > 4
  SWAP_RUNS(tile, 4)
#endif
}

#if LANES == 8 && (defined __clang__ || __GNUC__ >= 12)
#define HAS_TRIPLES
typedef double four __attribute__((vector_size(32)));
#define triple(p) __builtin_ia32_loadupd256_mask((const void *)(p), (four){0}, 7)
#define two_triples(p, q) __builtin_shufflevector(triple(p), triple(q), 0, 1, 2, 3, 4, 5, 6, 7)
#define NEIGHBOUR(lane, which) (lane / 2 * 2 + lane % 2 * LANES + which)
#define ALTERNATE(lane, which) (lane / 2 * 4 + lane % 2 + 2 * which)
#define pick(a, b, rule, which) __builtin_shufflevector(a, b, BY_LANE(rule, which))
#endif

/* out[c * stride] gets component c of each lane's node. It is built in registers, as loading a
   vector that was stored lane by lane would stall. */
#define COMPONENT(lane, c) node[lane][c]
static inline __attribute__((always_inline)) void gather(int components, const double **node,
                                                         lanes *out, int stride) {
#ifdef HAS_TRIPLES
  if (components == 3) { /* with a third of the loads */
    const lanes a = two_triples(node[0], node[2]), b = two_triples(node[1], node[3]);
    const lanes c = two_triples(node[4], node[6]), d = two_triples(node[5], node[7]);
    const lanes xz[] = {pick(a, b, NEIGHBOUR, 0), pick(c, d, NEIGHBOUR, 0)};
    out[0] = pick(xz[0], xz[1], ALTERNATE, 0);
    out[stride] = pick(pick(a, b, NEIGHBOUR, 1), pick(c, d, NEIGHBOUR, 1), ALTERNATE, 0);
    out[2 * stride] = pick(xz[0], xz[1], ALTERNATE, 1);
    return;
  }
#endif
  for (int c = 0; c < components; c++) out[c * stride] = (lanes){BY_LANE(COMPONENT, c)};
}
