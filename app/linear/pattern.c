/* A clique is a row of BS nodes that are coupled to each other. A negative node ends it early. */
#define EACH_PAIR(a, b)                                                                \
  for (const int *clique = cliques; clique < cliques + (long)count * BS; clique += BS) \
    for (int b = 1; b < BS && clique[b] >= 0; b++)                                     \
      for (int a = 0; a < b; a++)
#define ROW(a, b) (clique[a] < clique[b] ? clique[a] : clique[b])
#define COLUMN(a, b) (clique[a] < clique[b] ? clique[b] : clique[a])

/* Counts the pairs in each row of the upper triangle, repetitions included. */
void count_pairs(int count, const int *cliques, int *lengths) {
  EACH_PAIR(a, b) lengths[ROW(a, b)]++;
}

/* Fills each row backwards from indptr[row], which thereby moves to the row's start. */
void list_pairs(int count, const int *cliques, int *indptr, int *indices) {
  EACH_PAIR(a, b) indices[--indptr[ROW(a, b)]] = COLUMN(a, b);
}

/* Sorts the rows and drops repetitions, in place. Before each there is room for its diagonal. */
void condense(int rows, int *indptr, int *indices, int *last_seen, int *found) {
  int total = 0;
  for (int row = 0; row < rows; row++) {
    int count = 0;
    for (int e = indptr[row]; e < indptr[row + 1] - 1; e++) {
      const int column = found[count] = indices[e];
      count += last_seen[column] != row + 1;
      last_seen[column] = row + 1;
    }
    indptr[row] = total;
    indices[total++] = row;
    for (int i = 0; i < count; i++) { /* rows are short, so sort by counting */
      int smaller = 0;
      for (int j = 0; j < count; j++) smaller += found[j] < found[i];
      indices[total + smaller] = found[i];
    }
    total += count;
  }
  indptr[rows] = total;
}

/* The first place from `start` on that holds the column. Rows are too short for a bisection, and
   a branch for each entry would be mispredicted. It reads into the MARGIN of pattern.py. */
static inline int place_of(int column, const int *indices, int start) {
  for (;; start += 16) {
    unsigned hits = 0;
#pragma omp simd reduction(| : hits)
    for (int k = 0; k < 16; k++) hits |= (unsigned)(indices[start + k] == column) << k;
    if (hits) return start + __builtin_ctz(hits);
  }
}

/* The position of each pair's entry, which must exist; or ~position if the pair descends. */
void locate(int count, const int *cliques, const int *indptr, const int *indices, int *found) {
  EACH_PAIR(a, b) {
    const int row = ROW(a, b), column = COLUMN(a, b);
    const int position = place_of(column, indices, indptr[row]);
    *found++ = clique[a] <= clique[b] ? position : ~position;
  }
}

/* See `Pattern.patches`. `seen` has a zero for each patch. Returns the length of the `lists`. */
int list_patches(int n, const int *indptr, const int *indices, int width, int *seen, int *lists) {
  const int count = (n + width - 1) / width, shift = __builtin_ctz(width);
  int length = lists[0] = count + 1;
  for (int patch = 1; patch <= count; lists[patch++] = length)
    for (long e = indptr[(patch - 1) * width]; e < indptr[patch < count ? patch * width : n]; e++) {
      const int column = lists[length] = indices[e] >> shift;
      length += seen[column] != patch, seen[column] = patch;
    }
  return length;
}

/* Lists the pairs with a ghost, which is a node from n on, as the ghosts' owners store them. The
   ghosts have these global `numbers` and `owners`. Returns the count. */
int list_foreign(int rows, const int *indptr, const int *indices, int n, const long *numbers,
                 const long *owners, int *pairs) {
  long count = 0;
  for (int a = 0; a < rows; a++)
    for (int e = indptr[a]; e < indptr[a + 1]; e++) {
      const int b = indices[e];
      if (b < n) continue;
      const bool apart = a < n || owners[a - n] != owners[b - n];
      const bool ascends = !apart && numbers[a - n] <= numbers[b - n];
      if (a >= n && (apart || ascends)) pairs[2 * count] = a, pairs[2 * count++ + 1] = b;
      if (!ascends) pairs[2 * count] = b, pairs[2 * count++ + 1] = a;
    }
  return count;
}

void widen(int n, const int *indptr, const int *indices, const bool *is_marked, bool *wider) {
  for (long row = 0; row < n; row++) {
    bool any = false;
    for (long e = indptr[row]; e < indptr[row + 1]; e++) {
      any |= is_marked[indices[e]];
      if (is_marked[row]) wider[indices[e]] = true;
    }
    wider[row] |= any;
  }
}
