/* The tool lsdb. It locks and repairs nothing, so that it can show a store in any state. */
#include "backends/cpoms/open.h"
#include "tools/common/print.h"
#include "tools/cpoms/tools.h"

#include <inttypes.h>
#include <pwd.h>

static bool has(const Cpoms *cpoms, const char *prefix, uint32_t database) {
    return psdir_may_have(&cpoms->psdir, layout_file_name(prefix, database).text);
}

static Figure size_of(const Cpoms *cpoms, const char *prefix, uint32_t database,
                      const char *if_absent) {
    Figure figure;
    if (has(cpoms, prefix, database))
        snprintf(figure.text, sizeof figure.text, "%" PRIu64,
                 file_size_of(cpoms->psdir.directory.fd, layout_file_name(prefix, database).text));
    else
        snprintf(figure.text, sizeof figure.text, "%s", if_absent);
    return figure;
}

static void print_line(const char *format, ...) TSP_PRINTF(1, 2);
static void print_line(const char *format, ...) {
    tsp_Error printable;
    va_list arguments;
    va_start(arguments, format);
    error_vformat(&printable, tsp_Failure_NONE, format, arguments);
    va_end(arguments);
    puts(printable.message);
}

static void print_heading(const Cpoms *cpoms) {
    const Psdir *psdir = &cpoms->psdir;
    const char *path = error_short_path(psdir->path);
    print_line("DB DIRECTORY FILE = %s/%s", path, psdir_may_have(psdir, DIRIN) ? DIRIN : DIROUT);
    if (psdir_may_have(psdir, DIRLOCK))
        print_line("db directory locked: file %s/" DIRLOCK " exists", path);
    if (psdir_may_have(psdir, GARBORUNNING))
        print_line("\"garbo\" running or crashed: file %s/" GARBORUNNING " exists", path);
    if (psdir_may_have(psdir, METRORUNNING))
        print_line("\"metro\" running or crashed: file %s/" METRORUNNING " exists", path);
    puts("NAME           SUFFIX  ROOT LOCKS   DATAsize   INDXsize S  OWNER");
}

static void print_text_row(const Cpoms *cpoms, uint32_t number) {
    const DirectoryEntry *entry = &cpoms->directory.entries.items[number];
    const struct passwd *user = getpwuid(entry->details.owner);
    Figure owner, locks;
    snprintf(owner.text, sizeof owner.text, "%" PRIu32, entry->details.owner);
    snprintf(locks.text, sizeof locks.text, entry->locks > 0 ? "+%d" : "%d", entry->locks);
    print_line(
        "%-14s %-6s %5d %5s %10s %10s %c%c %s%s%s", entry->name, layout_file_name("", number).text,
        entry->root_partition, locks.text, size_of(cpoms, "DATA", number, "DELETED").text,
        size_of(cpoms, "INDX", number, "DELETED").text, has(cpoms, "STAT", number) ? 'S' : '-',
        has(cpoms, "SNAP", number) ? 's' : '-', user ? user->pw_name : owner.text,
        entry->locks != 0 && open_live_locks(cpoms, number) == 0 ? "  (lock of a dead process)"
                                                                 : "",
        entry->details.is_overflow && directory_has(&cpoms->directory, number) ? "  (overflow)"
                                                                               : "");
}

static void print_json_row(const Cpoms *cpoms, uint32_t number, bool is_first) {
    const DirectoryEntry *entry = &cpoms->directory.entries.items[number];
    printf("%s\n{\"name\":", is_first ? "" : ",");
    print_json_text(stdout, entry->name);
    printf(",\"suffix\":\"%s\",\"root_partition\":%d,\"locks\":%d,\"live_locks\":%d,\"data_bytes\":"
           "%s,\"index_bytes\":%s,\"stat\":%s,\"snap\":%s,\"owner\":%" PRIu32 "}",
           layout_file_name("", number).text, entry->root_partition, entry->locks,
           open_live_locks(cpoms, number), size_of(cpoms, "DATA", number, "null").text,
           size_of(cpoms, "INDX", number, "null").text,
           has(cpoms, "STAT", number) ? "true" : "false",
           has(cpoms, "SNAP", number) ? "true" : "false", entry->details.owner);
}

static bool list(Cpoms *cpoms, const Invocation *call, tsp_Error *error) {
    const bool json = cli_option(call, "--json");
    if (!tool_peek_directory(cpoms, error))
        return error_prefix(error, "list.database.dir");
    if (json)
        fputs("{\"databases\":[", stdout);
    else
        print_heading(cpoms);
    for (uint32_t i = 0, shown = 0; i < cpoms->directory.entries.count; i++) {
        if (!directory_has(&cpoms->directory, i) && !cli_option(call, "-a"))
            continue;
        if (json)
            print_json_row(cpoms, i, shown++ == 0);
        else
            print_text_row(cpoms, i);
    }
    fputs(json ? "]}\n" : "", stdout);
    return true;
}

static int run_lsdb(const Invocation *call) {
    return tool_run(call, list, false);
}

const Command lsdb_tool = {
    .name = "lsdb",
    .operands = "",
    .run = run_lsdb,
    .summary = "List the databases",
    .details = "LOCKS is -1 for a writer, or +N for readers. S and s mark a STAT and a SNAP file.",
    .example = "cpoms -d store lsdb",
    .options = {{"-a", NULL, "also the entries that have been recycled"},
                {"--json", NULL, "print the list as JSON"}}};
