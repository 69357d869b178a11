/* Short descriptions of objects and words, safe to print. */
#ifndef TOOLS_TSP_DESCRIBE_H
#define TOOLS_TSP_DESCRIBE_H

#include <stdio.h>
#include <tsp.h>

/* "TAGGED", "WORD" or "BYTE". */
const char *describe_base_format(tsp_Format format);

/* Such as: map, TAGGED+16370, 8 slots, immutable. */
void describe_header(FILE *out, tsp_Store s, tsp_OID oid);

/* Its number, or null, true or false. */
void describe_immediate(FILE *out, tsp_Store s, tsp_Immediate immediate);

/* The first `most` slots of a WORD or BYTE object: as a number or text if they are one. */
void describe_data(FILE *out, tsp_Store s, tsp_OID oid, tsp_Word most);

#endif
