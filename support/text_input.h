/* Reading a text file as users really save it. */
#ifndef SUPPORT_TEXT_INPUT_H
#define SUPPORT_TEXT_INPUT_H

#include "support/array.h"
#include "support/error.h"

#include <iconv.h>

/* Gives up to `room` bytes, and none only at the end. */
typedef struct ByteSource {
    bool (*read)(struct ByteSource *source, uint8_t *bytes, size_t room, size_t *got,
                 tsp_Error *error);
} ByteSource;

/* A signal that is caught makes it fail. */
typedef struct {
    ByteSource source;
    int fd;
} FileSource;

FileSource file_source(int fd);

typedef struct {
    ByteSource source;
    const uint8_t *bytes;
    size_t left;
} MemorySource;

MemorySource memory_source(const void *bytes, size_t size);

enum { TEXT_CHUNK_BYTES = 4096 };

/* Another source's text, converted to UTF-8. UTF-16 and UTF-32 are recognised, with or without a
 * byte-order mark. UTF-8 passes unchecked, and so does a mark. Its reader needs room for 4 bytes.
 */
typedef struct {
    ByteSource source, *from;
    const char *encoding;
    iconv_t converter;
    bool has_begun, converts, has_ended;
    uint8_t pending[TEXT_CHUNK_BYTES];
    size_t count;
} TextSource;

/* `encoding` is for a text that shows none of its own; NULL means UTF-8. */
TextSource text_source(ByteSource *from, const char *encoding);
void text_source_end(TextSource *text);

bool source_read_all(ByteSource *source, Buffer *bytes, tsp_Error *error);

/* Reads a whole text as UTF-8, with no mark and with every line ended by \n. */
bool text_input_read(int fd, Buffer *text, tsp_Error *error);

#endif
