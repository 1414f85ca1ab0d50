/* found[k][a][b] is the position of entry (rows[k][a], columns[k][b]), which must exist. */
void locate(int count, int width, const int *indptr, const int *indices, const int *rows,
            const int *columns, int *found) {
  for (long k = 0; k < count; k++)
    for (int a = 0; a < width; a++) {
      const int row = rows[k * width + a], first = indptr[row], end = indptr[row + 1];
      for (int b = 0; b < width; b++) {
        const int column = columns[k * width + b];
        int position = first;
        for (int length = end - first; length > 1; length -= length / 2) /* bisect, branch-free */
          position += indices[position + length / 2] <= column ? length / 2 : 0;
        *found++ = position;
      }
    }
}

/* The sorted pattern of the product A B C, or of A B if C is NULL, which have up to `width`
   columns. Returns the number of entries, or -1 if there are more than `room`. */
int compose(int rows, int width, const int *a_ptr, const int *a, const int *b_ptr, const int *b,
            const int *c_ptr, const int *c, int room, int *indptr, int *indices) {
  /* The last row that reached each column of A B and of A B C, and the present row of A B. */
  int *seen = calloc(width + 1, sizeof(int)), *seen_last = calloc(width + 1, sizeof(int));
  int *middle = malloc((width + 1) * sizeof(int)), *last = malloc((width + 1) * sizeof(int));
  int total = indptr[0] = 0;
  for (int row = 1; row <= rows; row++) {
    int count = 0, *found = middle;
    for (int i = a_ptr[row - 1]; i < a_ptr[row]; i++)
      for (int j = b_ptr[a[i]], end = b_ptr[a[i] + 1]; j < end; j++)
        middle[count] = b[j], count += seen[b[j]] != row, seen[b[j]] = row;
    if (c_ptr) {
      const int reached = count;
      count = 0, found = last;
      for (int i = 0; i < reached; i++)
        for (int j = c_ptr[middle[i]], end = c_ptr[middle[i] + 1]; j < end; j++)
          last[count] = c[j], count += seen_last[c[j]] != row, seen_last[c[j]] = row;
    }
    if (count > room - total) {
      total = -1;
      break;
    }
    for (int i = 0; i < count; i++) { /* rows are short, so sort by counting */
      int smaller = 0;
      for (int j = 0; j < count; j++) smaller += found[j] < found[i];
      indices[total + smaller] = found[i];
    }
    indptr[row] = total += count;
  }
  free(seen), free(seen_last), free(middle), free(last);
  return total;
}
