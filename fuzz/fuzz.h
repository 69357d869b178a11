/* What the fuzz targets share. They are built with every checksum reduced to zero (checksum.c), so
 * that mutations reach the code behind the checksums. */
#ifndef FUZZ_FUZZ_H
#define FUZZ_FUZZ_H

#include "support/array.h"

#include <tsp.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Each target also makes valid inputs to start from: seed number 0, 1 and so on, until false. */
bool fuzz_seed(unsigned number, Buffer *seed);

#define REQUIRE(condition) ((condition) ? (void)0 : abort())

/* Makes the working directory a private, empty one. */
void fuzz_clear_directory(void);

/* An input holds several files, between these marks. */
void fuzz_write_files(const char *const *paths, const uint8_t *data, size_t size);
void fuzz_read_files(const char *const *paths, Buffer *seed);

/* Commits a graph with one of everything; `large` adds an object that needs chunks. */
void fuzz_populate(tsp_Store s, bool large);

/* Reads, changes and collects a store, whatever fails on the way. */
void fuzz_exercise(const char *uri);

tsp_Word fuzz_append(void *buffer, tsp_Byte *bytes, tsp_Word size);

#endif
