/* Reading a text file as users really save it. */
#ifndef SUPPORT_TEXT_INPUT_H
#define SUPPORT_TEXT_INPUT_H

#include "support/array.h"
#include "support/error.h"

/* Reads UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, as UTF-8 with no mark and with
 * every line ended by \n. A signal that is caught makes it fail. */
bool text_input_read(int fd, const char *path, Buffer *text, tsp_Error *error);

#endif
