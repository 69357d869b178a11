/* Scratch stores at the place that a URI names, apart from anything that is there already. */
#ifndef TOOLS_SCRATCH_H
#define TOOLS_SCRATCH_H

#include <stdbool.h>
#include <tsp.h>

typedef struct {
    tsp_Word capabilities;
    char *scheme;    /* with its colon; empty for a bare path */
    char *place;     /* as given */
    char *options;   /* as given */
    char *directory; /* new and private: where the stores are, if they are files */
} Scratch;

/* For a backend of files, makes a directory in the given one, or beside the given path. Other
 * durable backends must tell stores apart by the option `store`. Call scratch_close in any case. */
bool scratch_open(Scratch *scratch, const char *uri, tsp_Error *error);

/* Removes the directory with all in it. */
void scratch_close(Scratch *scratch);

/* The URI of the scratch store `name`, with more options or ""; to be released with free. */
char *scratch_uri(const Scratch *scratch, const char *name, const char *options);

/* Removes a directory that this program made, with all in it. Symbolic links are not followed. */
void scratch_remove_tree(const char *path);

#endif
