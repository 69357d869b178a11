/* The requests that work on the items of one bag. */
#ifndef BAGD_OPERATIONS_H
#define BAGD_OPERATIONS_H

#include "backends/bags/wire.h"
#include "servers/bags/state.h"

typedef struct {
    Session *session;
    const Request *request;
    Transaction *transaction; /* if the request works in one */
    Use *use;                 /* if it works on a bag, whose mutex is then held */
    Buffer *out;              /* for the reply's data */
    int64_t result;
    tsp_Error error;
} Call;

bool operation_insert(Call *call);
bool operation_retrieve(Call *call);
bool operation_put(Call *call);
bool operation_delete(Call *call);
bool operation_scan(Call *call);
bool operation_foresee(Call *call);
bool operation_expect(Call *call);
bool operation_add(Call *call);
bool operation_size(Call *call);
bool operation_locate(Call *call);
bool operation_delete_bag(Call *call);

#endif
