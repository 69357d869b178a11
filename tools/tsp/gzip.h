/* Input that may be compressed with gzip, which is known by its first bytes. */
#ifndef TOOLS_TSP_GZIP_H
#define TOOLS_TSP_GZIP_H

#include "support/text_input.h"

#include <zlib.h>

typedef struct {
    ByteSource source, *from;
    z_stream stream;
    bool has_begun, inflates, is_in_member, has_ended;
    uint64_t taken, given;
    uint8_t input[1 << 15];
} GzipSource;

/* It cannot be moved afterwards. */
void gzip_begin(GzipSource *gzip, ByteSource *from);
void gzip_end(GzipSource *gzip);

#endif
