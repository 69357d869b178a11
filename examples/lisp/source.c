/* Decodes a file one character at a time, so that a terminal is read no further than needed. */
#include "source.h"

enum { HIGH_SURROGATE = 0xd800, LOW_SURROGATE = 0xdc00, SURROGATES = 0x400, LAST_CODE = 0x10ffff };

/* UTF-16 starts with a byte order mark, or else with ASCII, of which one byte is zero. */
static void findEncoding(Source *source) {
    int first = source->firstBytes[0] = getc(source->file);
    int second = source->firstBytes[1] = getc(source->file);
    if ((first == 0xff && second == 0xfe) || second == 0)
        source->encoding = UTF16_LITTLE;
    else if ((first == 0xfe && second == 0xff) || first == 0)
        source->encoding = UTF16_BIG;
    else
        source->encoding = UTF8;
}

static int nextByte(Source *source) {
    if (source->firstBytesUsed < 2)
        return source->firstBytes[source->firstBytesUsed++];
    return getc(source->file);
}

static void putBack(Source *source, int byte) {
    source->firstBytes[1] = byte;
    source->firstBytesUsed = 1;
}

static int decodeUtf8(Source *source) {
    static const int least[] = {0, 0x80, 0x800, 0x10000};
    int lead = nextByte(source);
    if (lead < 0x80)
        return lead == EOF ? SOURCE_END : lead;
    if (lead < 0xc0 || lead >= 0xf8)
        return SOURCE_NOT_TEXT;
    int more = 1 + (lead >= 0xe0) + (lead >= 0xf0), code = lead & (0x3f >> more);
    for (int i = 0; i < more; i++) {
        int byte = nextByte(source);
        if (byte < 0x80 || byte >= 0xc0) {
            putBack(source, byte);
            return SOURCE_NOT_TEXT;
        }
        code = code << 6 | (byte & 0x3f);
    }
    return code < least[more] ? SOURCE_NOT_TEXT : code;
}

static int nextUnit(Source *source) {
    int first = nextByte(source), second = nextByte(source);
    if (second == EOF)
        return first == EOF ? SOURCE_END : SOURCE_NOT_TEXT;
    return source->encoding == UTF16_BIG ? first << 8 | second : second << 8 | first;
}

static bool isSurrogate(int code, int kind) {
    return code >= kind && code < kind + SURROGATES;
}

static int decodeUtf16(Source *source) {
    int high = nextUnit(source);
    if (!isSurrogate(high, HIGH_SURROGATE))
        return high;
    int low = nextUnit(source);
    if (!isSurrogate(low, LOW_SURROGATE))
        return SOURCE_NOT_TEXT;
    return 0x10000 + (high - HIGH_SURROGATE) * SURROGATES + (low - LOW_SURROGATE);
}

static int decode(Source *source) {
    if (source->encoding == UNKNOWN)
        findEncoding(source);
    int code = source->encoding == UTF8 ? decodeUtf8(source) : decodeUtf16(source);
    bool isSurrogateAlone = isSurrogate(code, HIGH_SURROGATE) || isSurrogate(code, LOW_SURROGATE);
    return code == 0 || code > LAST_CODE || isSurrogateAlone ? SOURCE_NOT_TEXT : code;
}

int source_peek(Source *source) {
    if (!source->hasNext) {
        int code = decode(source);
        if (code == '\n' && source->afterReturn)
            code = decode(source);
        source->afterReturn = code == '\r';
        source->next = code == '\r' ? '\n' : code;
        source->hasNext = true;
    }
    return source->next;
}

int source_take(Source *source) {
    int code = source_peek(source);
    source->hasNext = code == SOURCE_END;
    source->linesEnded += code == '\n';
    return code;
}
