/* The tools that read statistics files: garbostat and precis. */
#include "tools/cpoms/garbo.h"
#include "tools/cpoms/report.h"
#include "tools/cpoms/tools.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <limits.h>

static void print(const Invocation *call, const Statistics *statistics) {
    if (cli_option(call, "--json")) {
        report_json(statistics);
        putchar('\n');
    } else {
        report_text(statistics);
    }
}

static bool show_database(Cpoms *cpoms, const Invocation *call, tsp_Error *error) {
    const bool is_metro = cli_option(call, "-m");
    Statistics statistics;
    const int number = tool_peek_directory(cpoms, error)
                           ? garbo_find(cpoms, call->operands[0], cli_option(call, "-o"), error)
                           : -1;
    if (number < 0)
        return false;
    const FileName name = layout_file_name(is_metro ? "SNAP" : "STAT", (uint32_t)number);
    if (!psdir_may_have(&cpoms->psdir, name.text))
        return error_set(error, tsp_Failure_NOT_FOUND, "there is no %s; run %s first", name.text,
                         is_metro ? "metro" : "garbo");
    if (!statistics_read(&statistics, cpoms->psdir.directory.fd, name.text, error))
        return false;
    print(call, &statistics);
    return true;
}

static int run_garbostat(const Invocation *call) {
    Statistics statistics;
    tsp_Error error;
    if (!cli_option(call, "-f"))
        return tool_run(call, show_database, false);
    if (cli_option(call, "-o"))
        return cli_misuse(call, "-f and -o exclude each other");
    if (!statistics_read(&statistics, AT_FDCWD, call->operands[0], &error))
        return cli_fail("%s", error.message);
    print(call, &statistics);
    return CLI_SUCCESS;
}

const Command garbostat_tool = {
    .name = "garbostat",
    .operands = "NAME",
    .fewest = 1,
    .most = 1,
    .run = run_garbostat,
    .summary = "Print a statistics file",
    .example = "cpoms -d store garbostat -m main",
    .options = {{"-m", NULL, "metro's snapshot, not garbo's cumulative record"},
                {"-o", NULL, "the argument is a suffix"},
                {"-f", NULL, "the argument is a file, such as one from precis"},
                {"--json", NULL, "print the counters as JSON"}}};

typedef struct {
    uint64_t maker;
    Statistics sum;
} Precis;

static bool add_file(Precis *precis, int directory, const char *name, tsp_Error *error) {
    Statistics more;
    if (!statistics_read(&more, directory, name, error))
        return false;
    if (more.made_by & MADE_BY_PRECIS)
        return error_set(error, tsp_Failure_ERROR, "%s is itself a summary",
                         error_short_path(name));
    if (more.made_by != precis->maker)
        return error_set(error, tsp_Failure_ERROR,
                         "%s is from %s; the two kinds cannot be mixed, and -m chooses metro's",
                         error_short_path(name), more.made_by == MADE_BY_METRO ? "metro" : "garbo");
    statistics_merge(&precis->sum, &more);
    return true;
}

static bool is_statistics_name(const Precis *precis, const char *name) {
    const bool is_metro = precis->maker == MADE_BY_METRO;
    return layout_parse_name(name, is_metro ? "SNAP" : "STAT") >= 0 ||
           psdir_is_keepsake(name, is_metro ? "snap" : "stat");
}

/* In a store, files are chosen by name; elsewhere, by whether they turn out to be of the right
 * kind. */
static bool add_directory(Precis *precis, const char *path, bool is_store, tsp_Error *error) {
    DIR *stream = opendir(path);
    bool ok = stream || error_system(error, errno, "cannot list %s", error_short_path(path));
    for (const struct dirent *entry; ok && (entry = readdir(stream)) != NULL;) {
        const bool is_expected = is_statistics_name(precis, entry->d_name) &&
                                 file_size_of(dirfd(stream), entry->d_name) > 0;
        ok = (is_store && !is_expected) || add_file(precis, dirfd(stream), entry->d_name, error) ||
             !is_expected;
    }
    if (stream)
        closedir(stream);
    return ok;
}

/* In a store the summary is for all the store's users, whoever makes it. */
static bool prepare_file(int directory, const char *name, tsp_Error *error) {
    return file_may_exist(directory, name) || !file_may_exist(directory, DIRIN) ||
           file_create_like(directory, name, DIRIN, error) || error->code == tsp_Failure_EXISTS;
}

/* It replaces an earlier summary, but no other file of that name. */
static bool save(const Precis *precis, const char *path, const char *name, tsp_Error *error) {
    File directory, file = FILE_CLOSED;
    Statistics old;
    const bool ok = file_open(&directory, AT_FDCWD, path, O_RDONLY | O_DIRECTORY, error) &&
                    (file_size_of(directory.fd, name) == 0 ||
                     statistics_read(&old, directory.fd, name, error)) &&
                    prepare_file(directory.fd, name, error) &&
                    file_open(&file, directory.fd, name, O_WRONLY | O_CREAT, error) &&
                    file_truncate(&file, 0, error) &&
                    statistics_write(&precis->sum, &file, error) && file_sync(&file, error);
    file_close(&file);
    file_close(&directory);
    return ok;
}

static int run_precis(const Invocation *call) {
    const bool is_metro = cli_option(call, "-m"), has_files = cli_option(call, "-f");
    const char *given = cli_option(call, "-d"), *name = is_metro ? "PRECSNAP" : "PRECSTAT";
    const char *path = has_files         ? "."
                       : given           ? given
                       : *tool_directory ? tool_directory
                                         : getenv("PSDIR");
    Precis precis = {.maker = is_metro ? MADE_BY_METRO : MADE_BY_GARBO};
    tsp_Error error;
    if (has_files != (call->count > 0) || (has_files && given) || !path)
        return cli_misuse(call, "give -f and files, or -d and a directory, or a store (-d DIR "
                                "before the tool's name, or PSDIR)");
    bool ok = has_files || add_directory(&precis, path, !given, &error);
    for (int i = 0; ok && i < call->count; i++)
        ok = add_file(&precis, AT_FDCWD, call->operands[i], &error);
    if (ok && precis.sum.files == 0)
        return cli_fail("%s has no statistics from %s", path, is_metro ? "metro" : "garbo");
    precis.sum.made_by = precis.maker | MADE_BY_PRECIS;
    if (!ok || !save(&precis, path, name, &error))
        return cli_fail("%s", error.message);
    if (cli_option(call, "--json"))
        print(call, &precis.sum);
    else
        printf("%s summarises %" PRIu64 " file%s\n", name, precis.sum.files,
               precis.sum.files == 1 ? "" : "s");
    return CLI_SUCCESS;
}

const Command precis_tool = {
    .name = "precis",
    .operands = "[FILE...]",
    .most = INT_MAX,
    .run = run_precis,
    .summary = "Summarise statistics files into PRECSTAT or PRECSNAP",
    .details = "By default it reads the store's files, and writes beside them.",
    .example = "cpoms -d store precis && cpoms garbostat -f store/PRECSTAT",
    .options = {{"-m", NULL, "metro's snapshots, not garbo's cumulative records"},
                {"-d", "DIR", "all files of that kind in this directory; write there"},
                {"-f", NULL, "the files that follow; write in the working directory"},
                {"--json", NULL, "also print the summary as JSON"}}};
