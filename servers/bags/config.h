/* server.cfg. */
#ifndef BAGD_CONFIG_H
#define BAGD_CONFIG_H

#include "servers/bags/rights.h"

typedef struct {
    ARRAY_OF(char *) directories;
    bool is_implied; /* they are the default, which the server may make */
    uint64_t socket_mode, segment_bytes, memory_bytes;
    Writers writers;
} Config;

/* Call config_free in any case. */
bool config_read(Config *config, int home, tsp_Error *error);
void config_free(Config *config);

#endif
