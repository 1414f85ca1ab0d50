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
