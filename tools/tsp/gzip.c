#include "tools/tsp/gzip.h"

#include <inttypes.h>
#include <string.h>

/* The format itself allows about 1,030 times. */
enum { HARMLESS_MIB = 256, MOST_EXPANSION = 200, GZIP_WINDOW_BITS = 16 + MAX_WBITS };

static bool read_more(GzipSource *gzip, tsp_Error *error) {
    z_stream *z = &gzip->stream;
    size_t got;
    memmove(gzip->input, z->next_in, z->avail_in);
    z->next_in = gzip->input;
    if (!gzip->from->read(gzip->from, gzip->input + z->avail_in, sizeof gzip->input - z->avail_in,
                          &got, error))
        return false;
    z->avail_in += (uInt)got;
    gzip->taken += got;
    gzip->has_ended = got == 0;
    return true;
}

static bool begin(GzipSource *gzip, tsp_Error *error) {
    while (gzip->stream.avail_in < 2 && !gzip->has_ended)
        if (!read_more(gzip, error))
            return false;
    gzip->has_begun = true;
    if (gzip->stream.avail_in < 2 || memcmp(gzip->input, "\x1f\x8b", 2) != 0)
        return true;
    gzip->inflates = inflateInit2(&gzip->stream, GZIP_WINDOW_BITS) == Z_OK;
    return gzip->inflates || error_memory(error);
}

/* Files may have been joined, and tapes and some tools pad the last with zeros. */
static bool inflate_some(GzipSource *gzip, tsp_Error *error) {
    z_stream *z = &gzip->stream;
    for (; !gzip->is_in_member && z->avail_in > 0 && *z->next_in == 0; z->avail_in--)
        z->next_in++;
    if (!gzip->is_in_member && z->avail_in == 0)
        return true;
    const int status = inflate(z, Z_NO_FLUSH);
    gzip->is_in_member = status != Z_STREAM_END;
    if (status == Z_STREAM_END)
        inflateReset(z);
    if (status == Z_MEM_ERROR)
        return error_memory(error);
    if (status == Z_BUF_ERROR && gzip->has_ended)
        return error_set(error, tsp_Failure_CORRUPT, "the gzip data is cut short");
    return status == Z_OK || status == Z_STREAM_END || status == Z_BUF_ERROR ||
           error_set(error, tsp_Failure_CORRUPT, "the gzip data is damaged: %s",
                     z->msg ? z->msg : "no cause is given");
}

static bool read_inflated(GzipSource *gzip, uint8_t *bytes, uInt room, size_t *got,
                          tsp_Error *error) {
    z_stream *z = &gzip->stream;
    z->next_out = bytes;
    z->avail_out = room;
    while (z->avail_out == room && (gzip->is_in_member || z->avail_in > 0 || !gzip->has_ended))
        if ((z->avail_in == 0 && !gzip->has_ended && !read_more(gzip, error)) ||
            !inflate_some(gzip, error))
            return false;
    *got = room - z->avail_out;
    gzip->given += *got;
    return gzip->given <= ((uint64_t)HARMLESS_MIB << 20) + MOST_EXPANSION * gzip->taken ||
           error_set(error, tsp_Failure_ERROR,
                     "the gzip data expands to more than %d MiB and %d times its size; if that is "
                     "right, pipe it through gunzip",
                     HARMLESS_MIB, MOST_EXPANSION);
}

static bool read_gzip(ByteSource *source, uint8_t *bytes, size_t room, size_t *got,
                      tsp_Error *error) {
    GzipSource *gzip = (GzipSource *)source;
    z_stream *z = &gzip->stream;
    *got = 0;
    if (!gzip->has_begun && !begin(gzip, error))
        return false;
    if (gzip->inflates)
        return read_inflated(gzip, bytes, (uInt)min64(room, 1 << 20), got, error);
    if (z->avail_in == 0)
        return gzip->has_ended || gzip->from->read(gzip->from, bytes, room, got, error);
    *got = (size_t)min64(room, z->avail_in);
    memcpy(bytes, z->next_in, *got);
    z->next_in += *got;
    z->avail_in -= (uInt)*got;
    return true;
}

void gzip_begin(GzipSource *gzip, ByteSource *from) {
    *gzip = (GzipSource){{read_gzip}, from, .stream.next_in = gzip->input};
}

void gzip_end(GzipSource *gzip) {
    if (gzip->inflates)
        inflateEnd(&gzip->stream);
}
