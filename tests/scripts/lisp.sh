#!/usr/bin/env bash
# The example Lisp and its tutorial. `lisp.sh URI` tests only transactions, on that server's store.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

# answers URI: standard input is a session. Lines that start with "> " are typed, and the others are
# a pattern for all that the Lisp must print.
answers() {
    local session actual
    session=$(cat)
    actual=$(sed -n 's/^> //p' <<<"$session" | ./lisp "$1" 2>&1) || fail "the Lisp ended badly on $1: $actual"
    # shellcheck disable=SC2053 # it is a pattern
    [[ $actual == $(sed '/^> /d' <<<"$session") ]] || fail "on $1 the Lisp printed: $actual"
}

# refuses TEXT SOURCE: as a script it ends with status 1, and a session goes on after it.
refuses() {
    printf '%s\n' "$2" "(print 'went 'on)" >bad.lisp
    says 1 "bad.lisp:1: error: $1" ./lisp mem: bad.lisp
    [[ $(./lisp mem: <bad.lisp 2>&1) == "error: $1"*$'\nwent on' ]] || fail "no session after '$1'"
}

repeat() {
    head -c "$2" /dev/zero | tr '\0' "$1"
}

evaluates() {
    answers "$1" <<'END'
> (define (map f l) (if (null? l) l (cons (f (car l)) (map f (cdr l)))))
> (define (adder n) (define (add m) (+ n m)) add)
> (map (adder 10) '(1 -2 3))
(11 8 13)
> (let ((if list) (a 1)) (let ((a 2) (b a)) (if a b 'c)))
(2 1 c)
> (list (quotient -7 2) (remainder -7 2) (* 2 3 4) (< 1 2) (pair? '()) (eq? 'a 'a) ''b car)
(-3 -1 24 #t #f #t (quote b) #<function>)
> (print (string-append "a\"" "ü\n") '("\"" (1 . 2) . 3))
a"ü
 ("\\"" (1 . 2) . 3)
> (define (count n tail) (if (= n 0) tail (count (- n 1) (cons n tail))))
> (define (sum l) (if (null? l) 0 (+ (car l) (sum (cdr l)))))
> (sum (map (adder 1) (count 300 '())))
45450
END
}

keeps_what_is_committed() {
    answers "$1" <<'END'
> (define next (let ((n 0)) (lambda () (set! n (+ n 1)) n)))
> (define kept (list 'name "text" * next))
> (let ((young (list (next)))) (commit) (cons (next) young))
(2 1)
> (define lost 1)
END
    answers "$1" <<'END'
> (list (next) (eq? (car kept) 'name) (car (cdr kept)) ((car (cdr (cdr kept))) 6 7))
(2 #t "text" 42)
> lost
error: unbound name: lost
END
}

goes_on_after_a_rollback() {
    answers "$1" <<'END'
> (define (undo l) (next) (set-car! kept l) (define lost 1) (rollback) (list (next) (car kept) l))
> (undo '(unseen "young"))
(2 name (unseen "young"))
> undo
error: unbound name: undo
> (let ((old kept) (ring (list 'novel))) (set-cdr! ring ring) (rollback) (gc)
>   (set! next ring) (list (eq? old kept) (eq? ring (cdr ring)) (commit) (car ring)))
(#t #t #<nothing> novel)
> (eq? (car next) 'novel)
#t
> (let ((n 1)) (commit) (let ((m 1)) (set! n 2) (set! m 2) (rollback) (list n m)))
(1 2)
END
}

goes_on_after_a_rollback_to_a_savepoint() {
    answers "$1" <<'END'
> (define x 1)
> (savepoint 'a)
> (define box (list 'early))
> (savepoint 'b)
> (set! x 2)
> (commit)
END
    answers "$1" <<'END'
> (let ((old kept) (young box)) (set-car! young 'late) (set-car! old 0) (rollback-to 'a)
>   (list x (eq? old kept) (car old) young))
(1 #t name (late))
> (rollback-to 'b)
error: *"b"* (NOT_FOUND)
> (savepoint 'a)
error: *"a"* (EXISTS)
> (rollback)
> (list x box)
(2 (early))
> (define (retry n) (set! x n) (rollback-to 'a) (if (= n 0) x (retry (- n 1))))
> (let ((again retry)) (set! kept again) (again 0))
1
> (let ((n 1)) (savepoint 'c) (set! n 2) (let ((m n)) (rollback-to 'c) (rollback-to 'c) (list n m)))
(1 2)
> (begin (savepoint 'last) (commit) (let ((young (list 1))) (rollback) (rollback) young))
(1)
> (release 'c)
> (commit)
END
    answers "$1" <<'END'
> box
error: unbound name: box
> (rollback-to 'c)
error: * (NOT_FOUND)
END
}

has_transactions() {
    keeps_what_is_committed "$1"
    goes_on_after_a_rollback "$1"
    goes_on_after_a_rollback_to_a_savepoint "$1"
    says 0 'ok:' tsp check "$1"
}

# meanwhile URI SOURCE: runs a second Lisp, after the one in `first` has caught up with its input.
meanwhile() {
    local line
    echo "'ready" >&"${first[1]}"
    read -r line <&"${first[0]}"
    [[ $line == ready ]] || fail "the first Lisp printed: $line"
    prints '' ./lisp "$1" <(echo "$2")
}

# first_answers PATTERN SOURCE
first_answers() {
    local line
    echo "$2" >&"${first[1]}"
    read -r line <&"${first[0]}"
    # shellcheck disable=SC2053 # it is a pattern
    [[ $line == $1 ]] || fail "$2 printed: $line"
}

shares_with_another_writer() {
    local input
    coproc first { ./lisp "$1" 2>&1; }
    first_answers 10 '(begin (set! x 10) x)'
    meanwhile "$1" '(set! x 20) (commit)'
    first_answers 'error: * (CONFLICT)' '(commit)'
    first_answers 21 '(begin (set! x (+ x 1)) (commit) x)'
    meanwhile "$1" "(rollback-to 'a) (commit)"
    first_answers 'error: *another program used a savepoint' '(begin (rollback) x)'
    first_answers 1 x
    input=${first[1]}
    exec {input}>&-
    wait
}

if (($#)); then
    compile lisp "$SOURCE"/examples/lisp/*.c
    has_transactions "$1&young=0"
    shares_with_another_writer "$1"
    exit
fi

echo 'The tutorial quotes the example, and its sessions build and run it from an installed copy'
cmake --install "$BUILD" --prefix "$PWD/prefix" >/dev/null
cp prefix/share/doc/tsp/examples/lisp/* .
export PKG_CONFIG_PATH=$PWD/prefix/lib/pkgconfig
cc() { command cc -std=c11 ${SANITIZE:+"-fsanitize=$SANITIZE"} "$@" -Wl,-rpath,"$PWD/prefix/lib"; }
(export SANITIZE && export -f cc && python3 "$SOURCE/tests/fixtures/check_tutorial.py" "$SOURCE/docs/runtime.md" ./*.[ch])

for backend in "${backends[@]}"; do
    for young in young=0 young=4K ''; do
        echo "$backend ${young:-with the default young}"
        uri="$backend:$backend$young?layers=savepoint&sync=off${young:+&$young}"
        evaluates "$uri"
        has_transactions "$uri"
    done
done

echo 'A million tail calls take no space'
cat >loop.lisp <<'END'
(define (even n) (if (= n 0) 'even (odd (- n 1))))
(define (odd n) (begin (even (- n 1))))
(print (even 1000000))
END
for backend in "${backends[@]}"; do
    # The frames that it makes would not fit in this much memory. A sanitizer needs more.
    (
        [[ -n ${SANITIZE:-} ]] || ulimit -d 49152
        prints even ./lisp "$backend:loop.$backend" loop.lisp
    )
done
answers 'mem:?young=0' <<'END'
> (define (down n) (if (< 0 n) (let ((m (- n 1))) m (down m)) 'done))
> (down 20000)
done
END

echo 'Errors'
refuses 'integer overflow' '(+ 1152921504606846975 1)'
refuses 'integer overflow' '(- -1152921504606846976 1)'
refuses 'integer overflow' '(* 4294967296 4294967296)'
refuses 'integer overflow' '(quotient -1152921504606846976 -1)'
refuses 'integer overflow' $'(list 99999999999999999999999 ")"\n(print 1))'
refuses 'division by zero' '(remainder 1 0)'
refuses 'not an integer: "1"' '(+ "1")'
refuses 'not a pair: ()' "(car '())"
refuses 'not a function: 1' '(1 2)'
refuses 'wrong number of arguments: car takes 1, not 2' '(car 1 2)'
refuses 'wrong number of arguments: the function takes 1, not 0' '((lambda (a) a))'
refuses 'unbound name: nobody' '(set! nobody 1)'
for form in '(if)' '(lambda (1) 1)' '(let (a) a)' '(define a 1 2)' '(car . 1)' if; do
    refuses "bad syntax: $form" "$form"
done
refuses 'unexpected )' ')'
refuses 'misplaced .' "'(1 . 2 3)"
refuses "misplaced '" "(list ')"
refuses 'a name or a number has more than 255 bytes' "$(repeat a 256)"
refuses 'this is not UTF-8 or UTF-16 text' $'(print "caf\xe9")'
refuses 'mem:: the store has no savepoint layer' "(savepoint 'a)"
says 1 ':3: error: the input ends before a )' ./lisp mem: <(printf '1\r\n\r\n(list\r\n(list 1)')
says 1 ':1: error: the input ends inside a string' ./lisp mem: <(printf '"a\nb')
says 1 'none.lisp: No such file' ./lisp lmdb:none none.lisp
says 1 '(NOT_FOUND)' ./lisp 'lmdb:none?mode=ro' loop.lisp
absent none

echo 'Limits'
refuses 'stack overflow' '(define (deep n) (+ 1 (deep n))) (deep 0)'
refuses 'stack overflow' "$(repeat '(' 1100000)$(repeat ')' 1100000)"
prints 170000 ./lisp mem: <<<'(define (deep n) (if (= n 0) 0 (+ 1 (deep (- n 1))))) (deep 170000)'
prints "$(repeat '(' 10001)..." ./lisp mem: <<<"'$(repeat '(' 200000)$(repeat ')' 200000)"
prints "($(printf '1 %.0s' {1..10000})..." ./lisp mem: <<<'(let ((l (list 1))) (set-cdr! l l) l)'
refuses "not an integer: $(repeat '(' 21)..." '(let ((l (list 1))) (set-car! l l) (+ l))'

echo 'A reader evaluates, even with new names, and changes nothing'
answers 'lmdb?mode=ro' <<'END'
> (let ((strange 'stranger)) (rollback) (list x (eq? strange 'stranger)))
(1 #t)
> (define stranger 1)
error: * (READ_ONLY)
> (set-car! kept 1)
error: * (READ_ONLY)
> (commit)
error: * (READ_ONLY)
END

echo "The tsp command's savepoints"
tsp savepoint lmdb set foreign
answers lmdb <<'END'
> (begin (set! x 2) (rollback-to 'foreign) (print 'unsafe))
error: done, but the expression stops here: another program used a savepoint
> x
1
END
tsp savepoint lmdb rollback a
answers lmdb <<'END'
> (define box (list 1))
> (let ((old box)) (savepoint 'd) (set-car! old 2) (rollback-to 'd) (list old (eq? old box)))
((1) #t)
END

echo 'A commit that finds no room is reported, and the session goes on'
for backend in "${backends[@]}"; do
    (
        trap '' XFSZ
        ulimit -f 2048
        answers "$backend:$backend" <<'END'
> (define (double s n) (if (= n 0) s (double (string-append s s) (- n 1))))
> (set! x (double "12345678" 19))
> (commit)
error: *File too large*
> (rollback)
> (begin (set! x (+ x 1)) (commit) x)
2
END
    )
done

echo 'Another kind of store is refused, and left as it was'
mkdir other
for backend in "${backends[@]}"; do
    for data in 0 '[1, 2, 3]'; do
        tsp import - "$backend:other/s" <<<"$data"
        before=$(find other -type f ! -name '*-lock' -exec cksum {} +)
        says 1 'is not a Lisp image' ./lisp other/s loop.lisp
        prints "$before" find other -type f ! -name '*-lock' -exec cksum {} +
        tsp delete other/s
    done
done

echo 'A script gives the same result however it was saved'
script=$'; a comment\n\n(print "zwölf 𝄞\n" \'é)'
for encoding in UTF-8 UTF-16LE UTF-16BE; do
    for mark in '' $'\xef\xbb\xbf'; do
        for end in $'\n' $'\r\n' $'\r'; do
            printf %s "$mark${script//$'\n'/$end}" | iconv -f UTF-8 -t $encoding >saved.lisp
            prints $'zwölf 𝄞\n é' ./lisp mem: saved.lisp
        done
    done
done
