/* JSON into dynamic values, as it streams. */
#ifndef TOOLS_TSP_JSON_READ_H
#define TOOLS_TSP_JSON_READ_H

#include "support/text_input.h"

#include <tsp/value.h>

enum { JSON_DEEPEST = 2048 };

typedef struct {
    bool is_lenient; /* takes comments, trailing commas, NaN, infinities and control characters */
    bool is_strict;  /* refuses a key that appears twice */
    void (*warn)(void *context, const char *message);
    void *context;
} JsonOptions;

/* If the text or the source is at fault, these say why in `error`. A failure of the store is left
 * on its handle instead. */

/* One document. It makes no commit, so it can be part of a compound call. */
bool json_read_value(tsp_Store s, ByteSource *text, const JsonOptions *options, tsp_Tagged *value,
                     tsp_Error *error);

/* Into the root of a draft, with commits along the way. Several documents become a list; with
 * `is_list`, so do one and none. */
bool json_read_root(tsp_Store s, ByteSource *text, const JsonOptions *options, bool is_list,
                    tsp_Error *error);

#endif
