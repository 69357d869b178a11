# Bash completion for tsp, cpoms, tsp-bagd and tsp-nfs. It takes its words from their help.
# shellcheck shell=bash

# _tsp_words PROGRAM [COMMAND]: the commands, or options, that the help lists.
_tsp_words() {
    "$@" --help 2>/dev/null | sed -nE '/^Example/q; s/^  (-[-a-z0-9]+) .*/\1/p; s/^  ([a-z]+)   *[A-Z].*/\1/p'
}

# _tsp_paths PROGRAM WORD: the first keys of the store, which is the word before. Keys that
# the shell would take for more than text are left out.
_tsp_paths() {
    local line=${COMP_LINE:0:COMP_POINT-${#2}} holder=${2%/*} type _ step all
    read -ra all <<<"$line"
    COMPREPLY=()
    while read -r type _ step _; do
        [[ $step =~ ^[-[:alnum:]_.~+,]+$ && $type != ... && $holder/$step == "$2"* ]] || continue
        [[ $type =~ ^(list|map|table|tuple)$ ]] && step+=/
        COMPREPLY+=("$holder/$step")
    done < <("$1" ls --limit 1000 -- "${all[-1]//[\'\"]/}" "${holder:-/}" 2>/dev/null | grep -Ev '^ *[a-z]+ +[^ ]+  [^ ]+ [^ ]')
    [[ ${COMPREPLY[*]} != */ ]] || compopt -o nospace 2>/dev/null || true
}

_tsp() {
    local program=$1 word=$2 before=$3 command='' words='' i operands=0
    local takes_value='^(-d|--as|--plugin|--encoding|--depth|--limit)$'
    for ((i = 1; i < COMP_CWORD; i++)); do
        if [[ ${COMP_WORDS[i]} == : ]]; then # bash splits a URI at its colon
            ((operands--))
        elif [[ ${COMP_WORDS[i]} != -* && ! ${COMP_WORDS[i - 1]} =~ $takes_value ]]; then
            [[ $command ]] && ((++operands))
            command=${command:-${COMP_WORDS[i]}}
        fi
    done
    if [[ $before =~ $takes_value ]]; then
        words=''
    elif [[ $word == -* ]]; then
        [[ ${program##*/} == tsp-* ]] && command=''
        words="--help $(_tsp_words "$program" ${command:+"$command"})"
        [[ $command ]] || words+=' --version'
        [[ ${program##*/} == tsp && $command && $words != *--plugin* ]] && words+=' --plugin'
    elif [[ -z $command && ${program##*/} != tsp-* ]]; then
        words=$(_tsp_words "$program")
    elif [[ $word == /* && $operands == 1 && $command =~ ^(get|set|unset|ls|du|export|dump|show|graph)$ ]]; then
        _tsp_paths "$program" "$word"
        return
    elif [[ $command == savepoint && $operands == 1 ]]; then
        words='list set rollback release'
    elif [[ $command == server && $operands == 1 ]]; then
        words='status directories stores bags clients handles locks drain refill rebalance'
    elif [[ $command == acl && $operands == 1 ]]; then
        words='show grant revoke join leave'
    fi
    # With no match, bash completes a file's name, also after a scheme.
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
}

complete -o default -F _tsp tsp cpoms tsp-bagd tsp-nfs
