#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Usage: sqlite.sh write|check [MOUNT-OPTION...]
#
# A workload and a check for `vsasctl crash`, on a new filesystem.
#
#   write   commits $COMMITS transactions (20), and promises each one. $JOURNAL_MODE
#           (WAL) and $SYNCHRONOUS (FULL) are SQLite's pragmas of those names
#   check   the database is sound, has each promised transaction, and has no half of one
# shellcheck source=examples/lib/mounted.sh
. "${0%/*}/../lib/mounted.sh"

DATABASE=$FOLDER/shop.db

# The shell prints the result of each line before it reads the next.
statements() {
	local number
	echo ".output /dev/null
		PRAGMA journal_mode = ${JOURNAL_MODE:-WAL};
		PRAGMA synchronous = ${SYNCHRONOUS:-FULL};
		PRAGMA wal_autocheckpoint = 16;"
	echo ".output
		BEGIN;
		CREATE TABLE orders (id INTEGER PRIMARY KEY, note TEXT);
		CREATE TABLE totals (orders INTEGER);
		INSERT INTO totals VALUES (0);
		COMMIT;"
	for ((number = 1; number <= ${COMMITS:-20}; number++)); do
		echo "BEGIN;
			INSERT INTO orders VALUES ($number, format('%01500d', $number));
			UPDATE totals SET orders = orders + 1;
			COMMIT;
			SELECT 'commit $number';"
	done
}

write() {
	mount_device "$@"
	statements | sqlite3 -bail "$DATABASE" >>"$VSAS_MARKS"
}

check() {
	local -a promised
	local query='PRAGMA integrity_check;' verdict
	mapfile -t promised <"$VSAS_MARKS"
	# Before the first promise, the tables need not exist.
	((${#promised[@]} == 0)) || query+="
		SELECT 'half a transaction' FROM totals WHERE orders != (SELECT count(*) FROM orders);
		SELECT 'order ' || id || ' is damaged' FROM orders WHERE note IS NOT format('%01500d', id);
		SELECT 'only ' || count(*) || ' of ${#promised[@]} commits' FROM orders HAVING count(*) < ${#promised[@]};"
	mount_device "$@"
	verdict=$(sqlite3 "$DATABASE" "$query")
	[[ $verdict == ok ]] || fail "${verdict#ok$'\n'}"
}

[[ ${1-} == @(write|check) ]] || fail "usage: $0 write|check [MOUNT-OPTION...]"
"$@"
