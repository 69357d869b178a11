/* JSON as the commands take it: compressed or not, in any encoding, and with these options. */
#ifndef TOOLS_TSP_JSON_INPUT_H
#define TOOLS_TSP_JSON_INPUT_H

#include "tools/common/cli.h"
#include "tools/tsp/gzip.h"
#include "tools/tsp/json_read.h"

#define JSON_INPUT_OPTIONS                                                                         \
    {"--strict", NULL, "refuse a key that appears twice in an object"},                            \
        {"--lenient", NULL, "accept comments, trailing commas, NaN and Infinity"}, {               \
        "--encoding", "NAME", "the text's code page, such as windows-1252"                         \
    }

typedef struct {
    const char *name; /* for messages */
    GzipSource gzip;
    TextSource text;
    JsonOptions options;
} JsonInput;

/* It cannot be moved afterwards. */
void json_input_begin(JsonInput *input, const Invocation *call, const char *name, ByteSource *from);

/* Reports the error, if there is one, and returns the exit status. */
int json_input_end(JsonInput *input, const tsp_Error *error);

#endif
