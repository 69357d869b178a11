#include "support/text_input.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

enum { READ_BYTES = 1 << 16, LARGEST_INPUT = INT_MAX, LONGEST_MARK = 4 };

static bool read_file(ByteSource *source, uint8_t *bytes, size_t room, size_t *got,
                      tsp_Error *error) {
    const ssize_t count = read(((FileSource *)source)->fd, bytes, room);
    *got = count > 0 ? (size_t)count : 0;
    return count >= 0 || error_set(error, tsp_Failure_IO, "cannot read it: %s", strerror(errno));
}

FileSource file_source(int fd) {
    return (FileSource){{read_file}, fd};
}

static bool read_memory(ByteSource *source, uint8_t *bytes, size_t room, size_t *got,
                        tsp_Error *error) {
    MemorySource *memory = (MemorySource *)source;
    (void)error;
    *got = (size_t)min64(room, memory->left);
    if (*got > 0) {
        memcpy(bytes, memory->bytes, *got);
        memory->bytes += *got;
        memory->left -= *got;
    }
    return true;
}

MemorySource memory_source(const void *bytes, size_t size) {
    return (MemorySource){{read_memory}, bytes, size};
}

bool source_read_all(ByteSource *source, Buffer *bytes, tsp_Error *error) {
    for (size_t got = 1; got > 0; bytes->count += got) {
        if (bytes->count > LARGEST_INPUT)
            return error_set(error, tsp_Failure_ERROR, "it is larger than 2 GiB");
        if (!array_reserve(bytes, READ_BYTES))
            return error_memory(error);
        if (!source->read(source, bytes->items + bytes->count, READ_BYTES, &got, error))
            return false;
    }
    return true;
}

/* Without a mark, the zeros tell: the text starts with an ASCII character. NULL means UTF-8. */
static const char *detect_encoding(const uint8_t *b, size_t size) {
    if (size >= 4 && b[0] == 0 && b[1] == 0)
        return "UTF-32BE";
    if (size >= 4 && b[2] == 0 && b[3] == 0 && (b[1] == 0 || (b[0] == 0xff && b[1] == 0xfe)))
        return "UTF-32LE";
    if (size >= 2 && (b[0] == 0 || (b[0] == 0xfe && b[1] == 0xff)))
        return "UTF-16BE";
    if (size >= 2 && (b[1] == 0 || (b[0] == 0xff && b[1] == 0xfe)))
        return "UTF-16LE";
    return NULL;
}

static bool read_more(TextSource *text, tsp_Error *error) {
    size_t got;
    if (!text->from->read(text->from, text->pending + text->count,
                          sizeof text->pending - text->count, &got, error))
        return false;
    text->count += got;
    text->has_ended = got == 0;
    return true;
}

static bool begin(TextSource *text, tsp_Error *error) {
    while (text->count < LONGEST_MARK && !text->has_ended)
        if (!read_more(text, error))
            return false;
    const char *own = detect_encoding(text->pending, text->count);
    if (own || (text->count >= 3 && memcmp(text->pending, "\xef\xbb\xbf", 3) == 0))
        text->encoding = own;
    text->has_begun = true;
    if (!text->encoding)
        return true;
    text->converter = iconv_open("UTF-8", text->encoding);
    text->converts = (intptr_t)text->converter != -1;
    return text->converts ||
           (errno == ENOMEM
                ? error_memory(error)
                : error_set(error, tsp_Failure_UNSUPPORTED,
                            "this system cannot convert from %s; `iconv -l` lists the encodings",
                            text->encoding));
}

static void take(TextSource *text, size_t size) {
    text->count -= size;
    memmove(text->pending, text->pending + size, text->count);
}

/* What comes before a fault is given first, so that the reader can tell where that is. */
static bool convert(TextSource *text, uint8_t *bytes, size_t room, size_t *got, tsp_Error *error) {
    for (;;) {
        char *in = (char *)text->pending, *out = (char *)bytes;
        size_t in_left = text->count, out_left = room;
        const bool is_bad =
            iconv(text->converter, &in, &in_left, &out, &out_left) == (size_t)-1 && errno == EILSEQ;
        take(text, text->count - in_left);
        if (text->has_ended &&
            text->count == 0) /* some code pages hold a letter back, for its accents */
            iconv(text->converter, NULL, NULL, &out, &out_left);
        *got = room - out_left;
        if (*got > 0 || (text->has_ended && text->count == 0))
            return true;
        if (is_bad || text->has_ended)
            return error_set(error, tsp_Failure_ERROR, "this is not valid %s", text->encoding);
        if (!read_more(text, error))
            return false;
    }
}

static bool read_text(ByteSource *source, uint8_t *bytes, size_t room, size_t *got,
                      tsp_Error *error) {
    TextSource *text = (TextSource *)source;
    *got = 0;
    if (!text->has_begun && !begin(text, error))
        return false;
    if (text->converts)
        return convert(text, bytes, room, got, error);
    if (text->count == 0)
        return text->has_ended || text->from->read(text->from, bytes, room, got, error);
    *got = (size_t)min64(room, text->count);
    memcpy(bytes, text->pending, *got);
    take(text, *got);
    return true;
}

TextSource text_source(ByteSource *from, const char *encoding) {
    return (TextSource){{read_text}, from, .encoding = encoding};
}

void text_source_end(TextSource *text) {
    if (text->converts)
        iconv_close(text->converter);
    text->converts = false;
}

/* A mark may start any line, where files have been joined. Raw line ends cannot be in strings. */
static void normalise(Buffer *text) {
    static const uint8_t mark[] = {0xef, 0xbb, 0xbf};
    uint8_t *bytes = text->items;
    size_t kept = 0;
    for (size_t at = 0; at < text->count; at++) {
        if (bytes[at] == mark[0] && (kept == 0 || bytes[kept - 1] == '\n') &&
            text->count - at >= sizeof mark && memcmp(bytes + at, mark, sizeof mark) == 0)
            at += sizeof mark - 1;
        else if (bytes[at] != '\r')
            bytes[kept++] = bytes[at];
        else if (at + 1 == text->count || bytes[at + 1] != '\n')
            bytes[kept++] = '\n';
    }
    text->count = kept;
}

bool text_input_read(int fd, Buffer *text, tsp_Error *error) {
    FileSource file = file_source(fd);
    TextSource converted = text_source(&file.source, NULL);
    const bool ok = source_read_all(&converted.source, text, error);
    text_source_end(&converted);
    normalise(text);
    return ok;
}
