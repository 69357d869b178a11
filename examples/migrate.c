/* Copies a store to a new one, on any backend:  migrate FROM TO
 * It is both C and C++. The default failure handler reports any error, and the unfinished draft is
 * then never seen. */
#include <stdio.h>
#include <tsp.h>

static tsp_Word write_bytes(void *file, tsp_Byte *bytes, tsp_Word size) {
    return fwrite(bytes, 1, size, (FILE *)file);
}

static tsp_Word read_bytes(void *file, tsp_Byte *bytes, tsp_Word size) {
    return fread(bytes, 1, size, (FILE *)file);
}

int main(int argc, char **argv) {
    FILE *stream = argc == 3 ? tmpfile() : NULL;
    if (!stream) {
        fputs("usage: migrate FROM TO; it needs room for a temporary file\n", stderr);
        return 2;
    }
    tsp_Store from = tsp_openStore(argv[1], NULL);
    tsp_externStore(from, stream, write_bytes);
    tsp_closeStore(from);
    rewind(stream);

    tsp_Store to = tsp_draftStore(argv[2], tsp_FALSE, NULL);
    tsp_internRoot(to, stream, read_bytes);
    tsp_publishStore(to);
    tsp_closeStore(to);
    return fclose(stream) != 0;
}
