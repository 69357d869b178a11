/* Tables, lists and maps, as they call each other. Each does the work of the public call with a
 * like name, which calls.c makes an operation of. */
#ifndef VALUES_CONTAINERS_H
#define VALUES_CONTAINERS_H

#include <tsp/value.h>

tsp_Word table_count(tsp_Store s, tsp_OID table);
tsp_Bool table_get(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Tagged *value);
void table_put(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Tagged value);
tsp_Bool table_remove(tsp_Store s, tsp_OID table, tsp_Key key);
tsp_Bool table_first(tsp_Store s, tsp_OID table, tsp_Cursor *cursor);
tsp_Bool table_last(tsp_Store s, tsp_OID table, tsp_Cursor *cursor);
tsp_Bool table_seek(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Cursor *cursor);
tsp_Bool table_next(tsp_Store s, tsp_Cursor *cursor);
tsp_Bool table_previous(tsp_Store s, tsp_Cursor *cursor);

tsp_Word list_length(tsp_Store s, tsp_OID list);
tsp_Bool list_find(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged *value);
tsp_Tagged list_get(tsp_Store s, tsp_OID list, tsp_Word index);
void list_set(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged value);
void list_append(tsp_Store s, tsp_OID list, tsp_Tagged value);
tsp_Tagged list_pop(tsp_Store s, tsp_OID list);
void list_copy(tsp_Store s, tsp_OID list, tsp_Tagged *elements); /* in a compound call */
void list_insert(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged value);
void list_remove(tsp_Store s, tsp_OID list, tsp_Word index);

tsp_Word map_count(tsp_Store s, tsp_OID map);
tsp_Bool map_look_up(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Tagged *value);
void map_store(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Tagged value);
tsp_Bool map_remove(tsp_Store s, tsp_OID map, tsp_Key key);
tsp_Bool map_first(tsp_Store s, tsp_OID map, tsp_Cursor *cursor);
tsp_Bool map_last(tsp_Store s, tsp_OID map, tsp_Cursor *cursor);
tsp_Bool map_find(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Cursor *cursor);
tsp_Bool map_next(tsp_Store s, tsp_Cursor *cursor);

#endif
