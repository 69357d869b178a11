/* The tools of the `cpoms` program. */
#ifndef TOOLS_CPOMS_TOOLS_H
#define TOOLS_CPOMS_TOOLS_H

#include "backends/cpoms/cpoms.h"
#include "tools/common/cli.h"

extern const Command garbo_tool, metro_tool, garbostat_tool, precis_tool, lsdb_tool;
extern const Command garbofixup_tool, safecrack_tool, restoredb_tool;
extern const Command createdb_tool, rename_tool, passwd_tool, chown_tool, remove_tool;

/* The directory given with -d, or "" for $PSDIR. */
extern const char *tool_directory;

typedef bool ToolWork(Cpoms *cpoms, const Invocation *call, tsp_Error *error);

/* Opens the store's directory, does the work, and reports any failure. Returns the exit status. */
int tool_run(const Invocation *call, ToolWork *work, bool creating);

/* Reads the directory without locking or repairing anything. */
bool tool_peek_directory(Cpoms *cpoms, tsp_Error *error);

#endif
