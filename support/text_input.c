#include "support/text_input.h"

#include <errno.h>
#include <iconv.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

enum { READ_BYTES = 1 << 16, LARGEST_INPUT = INT_MAX };

static bool read_all(int fd, const char *path, Buffer *bytes, tsp_Error *error) {
    for (;;) {
        if (bytes->count > LARGEST_INPUT)
            return error_set(error, tsp_Failure_ERROR, "%s is larger than 2 GiB", path);
        if (!array_reserve(bytes, READ_BYTES))
            return error_memory(error);
        const ssize_t got = read(fd, bytes->items + bytes->count, READ_BYTES);
        if (got == 0)
            return true;
        if (got > 0)
            bytes->count += (size_t)got;
        else
            return error_set(error, tsp_Failure_ERROR, "cannot read %s: %s", path, strerror(errno));
    }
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

static bool convert(Buffer *text, const char *encoding, const char *path, tsp_Error *error) {
    Buffer converted = {0};
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return error_set(error, tsp_Failure_ERROR, "%s is %s, which this system cannot convert",
                         path, encoding);
    size_t in_left = text->count, out_left = text->count / 2 * 3 + 4;
    char *in = (char *)text->items, *out = (char *)buffer_extend(&converted, out_left);
    const bool ok = out && iconv(converter, &in, &in_left, &out, &out_left) != (size_t)-1;
    iconv_close(converter);
    if (!out)
        error_memory(error);
    else if (!ok)
        error_set(error, tsp_Failure_ERROR, "%s seems to be %s, but is not valid at byte %zu", path,
                  encoding, text->count - in_left);
    converted.count -= out_left;
    array_free(text);
    *text = converted;
    return ok;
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

bool text_input_read(int fd, const char *path, Buffer *text, tsp_Error *error) {
    if (!read_all(fd, path, text, error))
        return false;
    const char *encoding = detect_encoding(text->items, text->count);
    if (encoding && !convert(text, encoding, path, error))
        return false;
    normalise(text);
    return true;
}
