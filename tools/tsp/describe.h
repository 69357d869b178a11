/* Short descriptions of objects and words, safe to print. */
#ifndef TOOLS_TSP_DESCRIBE_H
#define TOOLS_TSP_DESCRIBE_H

#include <stdbool.h>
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

/* One word, such as "map", "set", "function" or "raw". */
const char *describe_type(tsp_Store s, tsp_Tagged value);

/* A scalar as it is, or its start; or such as: a list of 3 elements. */
void describe_value(FILE *out, tsp_Store s, tsp_Tagged value);

/* Of an instance of Python's, or a table whose metatable is one of Lua's permanents. The name is
 * not safe to print, and is empty if there is none. */
enum { CLASS_NAME_BYTES = 128 };
bool describe_class(tsp_Store s, tsp_Tagged value, char name[CLASS_NAME_BYTES]);

#endif
