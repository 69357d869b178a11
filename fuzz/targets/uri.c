/* URIs. They are only parsed: no store is opened, and a bare path is given a scheme first. */
#include "fuzz/fuzz.h"
#include "support/text.h"

#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    char *text = strndup((const char *)data, size);
    const size_t length = strspn(text, "abcdefghijklmnopqrstuvwxyz");
    char *uri = text_format("%s%s", length > 0 && text[length] == ':' ? "" : "mem:", text);
    tsp_Word capabilities;
    tsp_Error error;
    if (!tsp_uriCapabilities(uri, &capabilities, &error))
        REQUIRE(error.code == tsp_Failure_ERROR && error.message[0] &&
                !strpbrk(error.message, "\n\033"));
    free(uri);
    free(text);
    return 0;
}

bool fuzz_seed(unsigned number, Buffer *seed) {
    static const char *const uris[] = {"lmdb:a b?cache=64M&map=1G&mode=ro&sync=off",
                                       "cpoms:?db=x&timeout=5&young=0",
                                       "other://user:secret@host/db?mode=salvage"};
    return number < COUNT_OF(uris) && buffer_append(seed, uris[number], strlen(uris[number]));
}
