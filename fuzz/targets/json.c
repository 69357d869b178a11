/* JSON. The first byte chooses the options, and the size of the pieces in which the rest arrives.
 * Those must make no difference, and what strict reading takes, lenient reading takes alike. */
#include "fuzz/fuzz.h"
#include "tools/tsp/json_read.h"

#include <string.h>

enum { LENIENT = 1, STRICT = 2, LIST = 4, PIECE_SHIFT = 3 };

typedef struct {
    ByteSource source;
    MemorySource memory;
    size_t piece;
} Trickle;

static bool read_piece(ByteSource *source, uint8_t *bytes, size_t room, size_t *got,
                       tsp_Error *error) {
    Trickle *trickle = (Trickle *)source;
    return trickle->memory.source.read(&trickle->memory.source, bytes, min64(room, trickle->piece),
                                       got, error);
}

/* Gives the graph as TXR, or else the message. */
static bool import(const uint8_t *text, size_t size, unsigned choice, size_t piece,
                   Buffer *result) {
    Trickle trickle = {{read_piece}, memory_source(text, size), piece};
    TextSource source = text_source(&trickle.source, NULL);
    const JsonOptions options = {choice & LENIENT, choice & STRICT, NULL, NULL};
    tsp_Error error;
    tsp_Store s = tsp_createStore("mem:", tsp_NIL, NULL); /* a failure of the store ends the run */
    const bool ok = json_read_root(s, &source.source, &options, choice & LIST, &error);
    REQUIRE(ok == !error.code);
    if (ok)
        tsp_extern(s, tsp_getRoot(s), result, fuzz_append);
    else
        REQUIRE(buffer_append(result, error.message, strlen(error.message)) && result->count > 0);
    text_source_end(&source);
    tsp_closeStore(s);
    return ok;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Buffer whole = {0}, again = {0};
    if (size == 0)
        return 0;
    const bool ok = import(data + 1, size - 1, *data, SIZE_MAX, &whole);
    const unsigned laxer = ok ? (*data | LENIENT) & ~(unsigned)STRICT : *data;
    REQUIRE(import(data + 1, size - 1, laxer, 1 + (*data >> PIECE_SHIFT), &again) == ok);
    REQUIRE(whole.count == again.count && memcmp(whole.items, again.items, whole.count) == 0);
    array_free(&whole);
    array_free(&again);
    return 0;
}

bool fuzz_seed(unsigned number, Buffer *seed) {
    static const char *const texts[] = {
        "\x08{\"a\": [1, -2.5e3, 18446744073709551616, null, true], \"a\": {\"\\u0000\": "
        "\"\\ud83d\\ude00\\ud800\xc3\xa9\"}}\r\n[]",
        "\x01\xef\xbb\xbf// note\n[NaN, -Infinity, /* b */ \"\t\", {\"k\": false,},] # end",
        "\x02\xff\xfe[\x01"};
    return number < COUNT_OF(texts) && buffer_append(seed, texts[number], strlen(texts[number]));
}
