/* Reading the records of a TXR stream into objects, inside a compound call. */
#ifndef TXR_READER_H
#define TXR_READER_H

#include "txr/blocks.h"
#include "txr/handlers.h"
#include "txr/linker.h"

typedef struct {
    struct tsp_Transfer transfer;
    tsp_InternHandler handler;
    Linker linker;
    tsp_Tagged top_immediate;
    uint64_t next; /* all objects with lower numbers have arrived */
    uint64_t records;
    uint64_t memory; /* roughly what the objects made so far take */
    Words holders;   /* of the patches that the current record has made, and their counts */
    /* For a client's handler the body is read first, and then served from here. */
    Buffer body;
    size_t body_taken;
    bool in_body;
    bool takes_private; /* the layers are suspended */
    Blocks blocks;
} TxrReader;

/* Reads the preamble and the top value. Returns NULL only if there is no memory. */
TxrReader *txr_reader_open(tsp_Store s, void *handle, tsp_ReadFunction rd);
void txr_reader_close(TxrReader *reader);

/* Before the first record: whether that is a layered store's header. */
bool txr_reader_is_layered(const TxrReader *reader);

/* Whether all is well and there is another record to read. */
bool txr_reader_has_more(TxrReader *reader);
void txr_reader_read_record(TxrReader *reader);

/* Checks the stream's end, and calls the intern visit. */
void txr_reader_finish(TxrReader *reader);

/* tsp_NIL while the top object has not arrived. */
tsp_Tagged txr_reader_top(const TxrReader *reader);

#endif
