/* The client's TXR handlers, kept on its handle. */
#ifndef TXR_HANDLERS_H
#define TXR_HANDLERS_H

#include <stdbool.h>
#include <tsp.h>

/* The start of a writer or a reader, as a handler sees it. */
struct tsp_Transfer {
    tsp_Store s;
    bool is_writing;
    /* While a default handler works for a client's handler that gave it another stream function. */
    void *detour_handle;
    tsp_Word (*detour)(void *handle, tsp_Byte *bytes, tsp_Word size);
};

/* Fails with ERROR unless `xdr` is a transfer of this store in this direction. */
bool handlers_check(tsp_Store s, tsp_XDR xdr, bool is_writing);

/* Fails with OUT_OF_MEMORY, and returns false. */
bool txr_out_of_memory(tsp_Store s);

#endif
