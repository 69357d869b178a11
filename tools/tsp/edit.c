/* The commands that change one value: set and unset. */
#include "tools/tsp/atoms.h"
#include "tools/tsp/commands.h"
#include "tools/tsp/json_input.h"
#include "tools/tsp/locate.h"

#include <string.h>
#include <tsp/acl.h>
#include <unistd.h>

typedef struct {
    const Invocation *call;
    Buffer json; /* as it came, since each attempt reads it again */
    Spot spot;
    unsigned attempts;
    int status;
} Edit;

static tsp_Tagged make_value(tsp_Store s, Edit *edit) {
    static JsonInput input;
    MemorySource memory = memory_source(edit->json.items, edit->json.count);
    tsp_Tagged value = tsp_NIL;
    tsp_Error error;
    json_input_begin(&input, edit->call,
                     strcmp(edit->call->operands[2], "-") == 0 ? "standard input" : "the value",
                     &memory.source);
    if (edit->attempts > 0)
        input.options.warn = NULL;
    json_read_value(s, &input.text.source, &input.options, &value, &error);
    edit->status = json_input_end(&input, &error);
    return value;
}

static void set(tsp_Store s, void *context) {
    Edit *edit = context;
    const Spot *spot = &edit->spot;
    const tsp_Tagged value = make_value(s, edit);
    const tsp_Type type = spot->kind == SPOT_ROOT ? tsp_Type_RAW : tsp_typeOf(s, spot->holder);
    if (edit->status != CLI_SUCCESS || tsp_lastError(s))
        return;
    if (type == tsp_Type_MAP && atom_marks_set(s, spot->holder))
        tsp_fail(s, tsp_Failure_ERROR, "a set has members, but no values to change");
    else if (spot->kind == SPOT_ROOT)
        tsp_setRoot(s, value);
    else if (spot->kind == SPOT_END)
        tsp_listAppend(s, spot->holder, value);
    else if (spot->kind == SPOT_KEY)
        (type == tsp_Type_TABLE ? tsp_tablePut : tsp_mapPut)(s, spot->holder, spot->key, value);
    else
        (type == tsp_Type_LIST ? tsp_listSet : tsp_setWord)(s, spot->holder, spot->index, value);
}

static void unset(tsp_Store s, void *context) {
    const Spot *spot = &((const Edit *)context)->spot;
    const tsp_Type type = spot->kind == SPOT_ROOT ? tsp_Type_RAW : tsp_typeOf(s, spot->holder);
    if (type == tsp_Type_LIST)
        tsp_listRemove(s, spot->holder, spot->index);
    else if (type_has_keys(type))
        (type == tsp_Type_TABLE ? tsp_tableRemove : tsp_mapRemove)(s, spot->holder, spot->key);
    else
        tsp_fail(s, tsp_Failure_ERROR, "%s can be set, but not removed",
                 spot->kind == SPOT_ROOT ? "the root" : "a raw object's slot");
}

/* What is new gets the access list of its holder. An empty store's root becomes a map. */
static void attempt(tsp_Store s, Edit *edit, void (*change)(tsp_Store s, void *context)) {
    const char *path = edit->call->operands[1];
    if (change == set && path[0] && path[1] && tsp_getRoot(s) == tsp_NIL && !tsp_lastError(s))
        tsp_setRoot(s, tsp_newMap(s));
    if (tsp_lastError(s))
        return;
    const bool is_found = locate_spot(s, path, change == set, &edit->spot);
    tsp_enter(s);
    if (is_found && edit->spot.kind == SPOT_META)
        tsp_fail(s, tsp_Failure_ERROR, "a meta value, or a key itself, can only be read");
    else if (is_found && edit->spot.kind != SPOT_ROOT && tsp_hasLayer(s, "acl"))
        tsp_inheritAccess(s, edit->spot.holder, change, edit);
    else if (is_found)
        change(s, edit);
    tsp_leave(s);
    array_free(&edit->spot.text);
}

static int run_edit(Edit *edit, void (*change)(tsp_Store s, void *context)) {
    tsp_Store s = handle_write_in_turn(edit->call, edit->call->operands[0]);
    for (bool again = s != NULL; again; edit->attempts++) {
        attempt(s, edit, change);
        if (cli_interrupted())
            edit->status = CLI_FAILURE;
        again = edit->status == CLI_SUCCESS && (tsp_lastError(s) || !tsp_prepareAndCommit(s)) &&
                tsp_retry(s);
    }
    array_free(&edit->json);
    return handle_close(s, edit->status);
}

static int run_set(const Invocation *call) {
    const char *given = call->operands[2];
    Edit edit = {.call = call};
    FileSource input = file_source(STDIN_FILENO);
    MemorySource argument = memory_source(given, strlen(given));
    tsp_Error error;
    if (source_read_all(strcmp(given, "-") == 0 ? &input.source : &argument.source, &edit.json,
                        &error))
        return run_edit(&edit, set);
    array_free(&edit.json);
    return cli_fail("the value: %s", error.message);
}

static int run_unset(const Invocation *call) {
    return run_edit(&(Edit){.call = call}, unset);
}

const Command set_command = {
    .name = "set",
    .operands = "STORE PATH JSON",
    .fewest = 3,
    .most = 3,
    .run = run_set,
    .summary = "Change or add one value",
    .details = "JSON of - is standard input. A last step of - appends to a list.\n" PATH_HELP,
    .example = "tsp set app.db /orders/17/state '\"paid\"'",
    .options = {JSON_INPUT_OPTIONS, AS_OPTION}};

const Command unset_command = {.name = "unset",
                               .operands = "STORE PATH",
                               .fewest = 2,
                               .most = 2,
                               .run = run_unset,
                               .summary = "Remove a key, or an element of a list",
                               .details = PATH_HELP,
                               .example = "tsp unset app.db /orders/17",
                               .options = {AS_OPTION}};
