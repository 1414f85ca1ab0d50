/* C = P' T (A + E) T P, where T includes any `damping`. With A + E = U + U', we find G = P' T U T P row by row, and C = G + G'.
   U has half of each diagonal block, and half of each block that two ranks hold. */

#ifdef __AVX512F__
#define WIDE 8
#else
#define WIDE 4
#endif
#define PADDED (BLOCK < WIDE ? BLOCK : (BLOCK + WIDE - 1) / WIDE * WIDE) /* to stay aligned */
typedef double wide __attribute__((vector_size(8 * WIDE), aligned(8), may_alias));

/* target += factors * block, entry by entry */
static inline void add_scaled(double *target, const double *factors, const double *block) {
  for (int m = 0; m + WIDE <= BLOCK; m += WIDE)
    *(wide *)(target + m) += *(const wide *)(factors + m) * *(const wide *)(block + m);
  for (int m = BLOCK / WIDE * WIDE; m < BLOCK; m++) target[m] += factors[m] * block[m];
}

static inline void add_multiple(double *target, double factor, const double *block) {
  for (int m = 0; m + WIDE <= BLOCK; m += WIDE)
    *(wide *)(target + m) += factor * *(const wide *)(block + m);
  for (int m = BLOCK / WIDE * WIDE; m < BLOCK; m++) target[m] += factor * block[m];
}

static inline void clear(double *block) { memset(block, 0, BLOCK * sizeof(double)); }

static double *zero_blocks(long count) {
  const size_t bytes = count * PADDED * sizeof(double) / 64 * 64 + 64;
  return memset(aligned_alloc(64, bytes), 0, bytes);
}

/* A compressed row or column lists the `nodes` from start[k] to start[k + 1]. */
typedef struct { const int *start, *nodes; } Lists;
#define EACH_OF(lists, k, e) for (long e = lists.start[k], end = lists.start[k + 1]; e < end; e++)

/* If P is LINKED, some fine nodes have a link; see links.py. Its children are fine nodes. */
typedef struct {
  const int *of_node;
  Lists parents, children;
  const double *weights, *shares, *blocks[2];
} Links;
enum { OWN, BORROWED };
#define LINK_OF(node) (LINKED ? links->of_node[node] : -1)
#define EACH_LINKED_PARENT(node, p) if (LINK_OF(node) >= 0) EACH_OF(links->parents, LINK_OF(node), p)

typedef struct {
  int owned;
  Lists rows;
  Parents parents;
  const double *values, *extra;
  const bool *is_free;
  const double *damping;
  const Links *links;
  double **turned; /* for each link and each of its blocks, a row of T U in that frame, or NULL */
} Fine;

/* Rows of T U that are summed by column before they meet T P, as nodes with many parents need. */
typedef struct {
  long count;
  int *columns, *slot_of; /* slots start at 1 */
  double *blocks;
} Merged;

static inline double *merged_block(Merged *merged, long column) { /* without a branch */
  const long known = merged->slot_of[column];
  merged->columns[merged->count + 1] = column;
  merged->count += !known;
  const long slot = merged->slot_of[column] = known | (merged->count & -(long)!known);
  return merged->blocks + slot * PADDED;
}

/* Gives a column's linked parents their share of a block, and leaves that of the others in it. */
static inline void spread_to_links(Fine fine, long column, double *block, double *sums) {
  const Links *links = fine.links;
  double parts[2][BLOCK] = {0};
  for (int kind = OWN; kind <= BORROWED; kind++) {
    const double *frame = links->blocks[kind] + (long)LINK_OF(column) * BLOCK;
    EACH(i) EACH(k) EACH(j) parts[kind][i * BS + j] += block[i * BS + k] * frame[k * BS + j];
  }
  const double half = column < fine.owned ? 1 : 0.5;
  EACH_LINKED_PARENT(column, p)
    add_multiple(sums + (long)links->parents.nodes[p] * PADDED, half * links->weights[p], parts[BORROWED]);
  memcpy(block, parts[OWN], sizeof parts[OWN]);
}

/* sums += merged * T P, which leaves `merged` empty. */
static inline void spread(Fine fine, Merged *merged, double *sums) {
  for (long slot = 1; slot <= merged->count; slot++) {
    const long column = merged->columns[slot];
    double *block = merged->blocks + slot * PADDED, share[BLOCK] = {0};
    EACH(j) if (!fine.is_free[column * BS + j]) EACH(i) block[i * BS + j] = 0;
    if (WEIGHTED && fine.damping) EACH(i) EACH(j) block[i * BS + j] *= fine.damping[column * BS + j];
    if (LINKED && fine.links->of_node[column] >= 0) spread_to_links(fine, column, block, sums);
    add_multiple(share, (column < fine.owned ? 1 : 0.5) * common_weight(fine.parents, column), block);
    EACH_PADDED_PARENT(fine.parents, column, p)
      add_multiple(sums + (long)fine.parents.nodes[p] * PADDED, WEIGHT(fine.parents, p), share);
    clear(block), merged->slot_of[column] = 0;
  }
  merged->count = 0;
}

/* sums += (factors * block) T P, for a column with one parent or two. */
static inline void spread_to_two(Fine fine, long column, const double *factors, const double *block,
                                 double *sums) {
  const int *parents = fine.parents.nodes + 2 * column;
  const long one = parents[0], other = parents[parents[1] >= 0];
  double kept[BLOCK], half = column < fine.owned ? 0.5 : 0.25;
  EACH(i) EACH(j) kept[i * BS + j] = fine.is_free[column * BS + j] * factors[i * BS + j];
  EACH(i) EACH(j) kept[i * BS + j] *= block[i * BS + j];
  add_multiple(sums + one * PADDED, half, kept), add_multiple(sums + other * PADDED, half, kept);
}

/* Adds a parent's share of a row of T U to `merged`; or without one, times T P, to `sums`. */
static inline void add_row(Fine fine, long row, double share, Merged *merged, double *sums) {
  bool any = false;
  EACH(i) any |= fine.is_free[row * BS + i];
  if (!any) return;
  const double weight = share * common_weight(fine.parents, row);
  double factors[BLOCK], diagonal[BLOCK] = {0};
  EACH(i) EACH(j) factors[i * BS + j] = fine.is_free[row * BS + i] * weight;
  if (WEIGHTED && fine.damping) EACH(i) EACH(j) factors[i * BS + j] *= fine.damping[row * BS + i];
  add_multiple(diagonal, 0.5, fine.values + (long)fine.rows.start[row] * BLOCK);
  if (fine.extra) add_multiple(diagonal, 0.5, fine.extra + row * BLOCK);
  const double *block = diagonal;
  EACH_OF(fine.rows, row, e) {
    if (merged) add_scaled(merged_block(merged, fine.rows.nodes[e]), factors, block);
    else spread_to_two(fine, fine.rows.nodes[e], factors, block, sums);
    block = fine.values + (e + 1) * BLOCK;
  }
}

/* The same for a node with a link. Its many parents share the row, which is turned only once. */
static inline void add_linked_row(Fine fine, long row, int kind, double share, Merged *merged) {
  const long link = fine.links->of_node[row], first = fine.rows.start[row];
  double **turned = fine.turned + 2 * link + kind;
  if (!*turned) {
    const double *frame = fine.links->blocks[kind] + link * BLOCK;
    *turned = calloc(fine.rows.start[row + 1] - first, BLOCK * sizeof(double));
    EACH_OF(fine.rows, row, e) EACH(k) if (fine.is_free[row * BS + k]) EACH(j) {
      double entry = fine.values[e * BLOCK + k * BS + j];
      if (e == first) entry = (entry + (fine.extra ? fine.extra[row * BLOCK + k * BS + j] : 0)) / 2;
      EACH(i) (*turned)[(e - first) * BLOCK + i * BS + j] += frame[k * BS + i] * entry;
    }
  }
  EACH_OF(fine.rows, row, e)
    add_multiple(merged_block(merged, fine.rows.nodes[e]), share, *turned + (e - first) * BLOCK);
}

/* Some children lie far from the others. Each step here finds the address for the next. */
#define LAST_AHEAD (BS == 1 ? 160 : 64)
PREFETCHER prefetch_children(Fine fine, const int *next) {
  const long soon = next[BS == 1 ? 80 : 10], first = fine.rows.start[soon];
  const long end = BS == 1 ? first + 16 : fine.rows.start[soon + 1];
  __builtin_prefetch(fine.rows.start + next[LAST_AHEAD]);
  __builtin_prefetch(fine.rows.nodes + first), __builtin_prefetch(fine.is_free + soon * BS);
  for (long k = first * BLOCK; k < end * BLOCK; k += 8) __builtin_prefetch(fine.values + k);
  __builtin_prefetch(fine.parents.nodes + soon * PARENTS);
  if (WEIGHTED) __builtin_prefetch(fine.parents.weights + soon * PARENTS);
}

/* Sets the entries of C between changed nodes to what this rank's rows of A contribute.
   `above` lists the entries in each column of C. `slots` has a zero for each fine node. `sizes` gets
   what the diagonal would be if the children were not coupled. */
void galerkin(int n, const int *indptr, const int *indices, const double *values,
              const bool *is_free, const double *extra, const double *damping,
              const int *parents, const double *weights, const long *addresses,
              const int *child_ptr, const int *child_nodes, const double *shares,
              int coarse_size, const int *coarse_ptr,
              const int *coarse_indices, const int *above_ptr, const int *above_rows,
              const int *above_entries, const bool *changed, double *coarse_values, int *slots,
              double *sizes) {
  const Links *links = (const Links *)addresses;
  double **turned = LINKED ? calloc(2L * n + 1, sizeof *turned) : NULL;
  const Fine fine = {n,       {indptr, indices}, {parents, weights}, values, extra,
                     is_free, damping,           links,              turned};
  const Lists children = {child_ptr, child_nodes}, above = {above_ptr, above_rows};
  const Lists coarse = {coarse_ptr, coarse_indices};
  const bool merges = LINKED || WEIGHTED || PARENTS > 2;
  long room = 2;
  for (int row = 0; merges && row < coarse_size; row++) if (changed[row]) {
    long entries = 2;
    EACH_OF(children, row, c) entries += indptr[child_nodes[c] + 1] - indptr[child_nodes[c]];
    if (LINKED) EACH_OF(links->children, row, c)
      entries += indptr[links->children.nodes[c] + 1] - indptr[links->children.nodes[c]];
    room = entries > room ? entries : room;
  }
  Merged merged = {0, malloc(room * sizeof(int)), slots, zero_blocks(room)};
  double *sums = zero_blocks(1 + coarse_size) + PADDED; /* a row of G, from column -1 on */

  for (int row = 0; row < coarse_size; row++) {
    if (!changed[row]) continue;
    EACH_OF(children, row, c) {
      if (c + LAST_AHEAD < child_ptr[coarse_size]) prefetch_children(fine, child_nodes + c);
      const long child = child_nodes[c];
      const double share = WEIGHTED ? shares[c] : 1;
      const double *diagonal = values + (long)indptr[child] * BLOCK;
      if (WEIGHTED) EACH(i) {
        const double entry = diagonal[i * BS + i] + (extra ? extra[child * BLOCK + i * BS + i] : 0);
        sizes[(long)row * BS + i] += is_free[child * BS + i] * share * share * fabs(entry);
      }
      if (LINK_OF(child) >= 0)
        add_linked_row(fine, child, OWN, share * common_weight(fine.parents, child), &merged);
      else if (merges) add_row(fine, child, share, &merged, NULL);
      else add_row(fine, child, 1, NULL, sums);
    }
    if (LINKED) EACH_OF(links->children, row, c)
      add_linked_row(fine, links->children.nodes[c], BORROWED, links->shares[c], &merged);
    spread(fine, &merged, sums);

    EACH_OF(coarse, row, e) { /* rows come in order, so no other has reached these entries yet */
      double *sum = sums + (long)coarse_indices[e] * PADDED;
      if (changed[coarse_indices[e]]) memcpy(coarse_values + e * BLOCK, sum, BLOCK * sizeof *sum);
      if (coarse_indices[e] != row) clear(sum);
    }
    EACH_OF(above, row, k) {
      double *sum = sums + (long)above_rows[k] * PADDED;
      double *block = coarse_values + (long)above_entries[k] * BLOCK;
      if (changed[above_rows[k]]) EACH(i) EACH(j) block[i * BS + j] += sum[j * BS + i];
      clear(sum);
    }
  }
  for (long k = 0; LINKED && k < 2L * n; k++) free(turned[k]);
  free(merged.columns), free(merged.blocks), free(sums - PADDED), free(turned);
}

/* Among few free nodes, weights of both signs can cancel, and leave a coarse function with nothing
   but rounding errors for its energy. Their sign must not make C indefinite. */
#define NOISE (64 * __DBL_EPSILON__)
void raise_above_noise(int n, const int *indptr, const double *sizes, double *values) {
  for (long row = 0; row < n; row++) EACH(i) if (sizes[row * BS + i] > 0) {
    double *entry = values + (long)indptr[row] * BLOCK + i * BS + i;
    if (*entry != 0 && fabs(*entry) < NOISE * sizes[row * BS + i]) *entry = NOISE * sizes[row * BS + i];
  }
}

/* Marks the parents of the changed fine nodes and of their neighbours. An entry of C can change
   only if both its nodes are among them. */
void spread_change(int n, const int *indptr, const int *indices, const int *patches, int size,
                   const int *nodes, const long *addresses, const bool *fine_changed,
                   bool *changed) {
  const Links *links = (const Links *)addresses;
  const Lists rows = {indptr, indices};
  const Parents parents = {nodes};
  bool *has_change = patch_marks(size), *is_near = calloc(size + 1, sizeof(bool));
  EACH_PATCH(patch, n)
    has_change[patch] = memchr(fine_changed + patch * PATCH, true, END_OF(patch, n) - patch * PATCH);
  EACH_PATCH(patch, n) if (reaches(patches, patch, has_change)) EACH_IN_PATCH(row, patch, n) {
    bool any = false;
    if (fine_changed[row]) EACH_OF(rows, row, e) is_near[indices[e]] = true;
    else EACH_OF(rows, row, e) any |= indices[e] < n && fine_changed[indices[e]];
    is_near[row] |= any;
  }
  for (bool *next = is_near; (next = memchr(next, true, is_near + size - next)); next++) {
    EACH_PARENT(parents, next - is_near, p) changed[nodes[p]] = true;
    EACH_LINKED_PARENT(next - is_near, p) changed[links->parents.nodes[p]] = true;
  }
  free(has_change), free(is_near);
}

static inline void list(int row, int other, int *seen, int *pairs, long *count) {
  pairs[2 * *count] = row, pairs[2 * *count + 1] = other;
  *count += seen[other] != row, seen[other] = row;
}

/* Lists the pairs of distinct coarse nodes between which G has an entry, from coarse node `first`
   on, until fewer than `coarse_size` of the `room` are left. `progress` gets the next first node
   and the count. `seen` starts at -1 for each coarse and each fine node, and `columns` has room for
   one more than the latter. */
void list_couplings(const int *indptr, const int *indices, const int *nodes, const long *addresses,
                    const int *child_ptr, const int *child_nodes, int coarse_size, int first,
                    int room, int *seen, int *columns, int *pairs, int *progress) {
  const Links *links = (const Links *)addresses;
  const Lists rows = {indptr, indices}, own = {child_ptr, child_nodes};
  const Parents parents = {nodes};
  int *seen_fine = seen + coarse_size, row = first;
  long count = 0;
  for (; row < coarse_size && count + coarse_size < room; row++) {
    long found = 0;
    seen[row] = row;
    for (int kind = OWN; kind <= LINKED; kind++) {
      const Lists children = kind == OWN ? own : links->children;
      EACH_OF(children, row, c) EACH_OF(rows, children.nodes[c], e) {
        const int column = columns[found] = indices[e];
        found += seen_fine[column] != row, seen_fine[column] = row;
      }
    }
    for (long k = 0; k < found; k++) {
      EACH_PADDED_PARENT(parents, columns[k], p) list(row, nodes[p] < 0 ? row : nodes[p], seen, pairs, &count);
      EACH_LINKED_PARENT(columns[k], p) list(row, links->parents.nodes[p], seen, pairs, &count);
    }
  }
  progress[0] = row, progress[1] = count;
}
