/* List in each row of `columns`, which starts as the row's own number followed by -1s, the items that share a group
   with it. An element has `local` items, and `groups` lists of `span` of them. Returns 0 if the rows are too narrow. */
double pattern(long count, long local, const int *elements, long groups, long span, const int *members, long width,
               int *columns) {
    for (long e = 0; e < count; e++, elements += local)
        for (const int *group = members; group < members + groups * span; group += span)
            for (long m = 0; m < span; m++)
                for (long n = 0; n < span; n++) {
                    int *row = columns + width * elements[group[m]], item = elements[group[n]], slot = 0;
                    while (slot < width && row[slot] != item && row[slot] >= 0) slot++;
                    if (slot == width) return 0;
                    row[slot] = item;
                }
    return 1;
}
