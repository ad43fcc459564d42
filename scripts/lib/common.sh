# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# What every script shares, on the machine and inside the build root.

CHECKOUT=$(cd "${BASH_SOURCE[0]%/*}/../.." && pwd -P)
CACHE=$(realpath -m "${VSAS_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/vsas}")
# A user may have exported these names, and scripts/enter drops what is exported.
export -n CHECKOUT CACHE
SUITE=trixie
DEFAULT_SERIES=${VSAS_SERIES:-7.3}
OTHER_SERIES=${VSAS_OTHER_SERIES:-7.2}

say() { printf 'vsas: %s\n' "$*" >&2; }

die() {
	say "$@"
	exit 1
}

# Prints the comment block that follows a script's licence line.
usage() { sed -n '3,/^[^#]/s/^# \?//p' "$0"; }

# Starts this script again inside the build root, unless it is there already.
reenter() {
	[[ ${VSAS_INSIDE-} ]] || exec "$CHECKOUT/scripts/enter" "scripts/$(basename "$(realpath "$0")")" "$@"
}

# guest_name DIR: sets NAME to what the folder is called under /mnt, and FOLDER to its whole path.
guest_name() {
	[[ -d $1 ]] || die "there is no folder '$1'"
	FOLDER=$(realpath -- "$1") NAME=${FOLDER##*/}
	[[ $NAME && $NAME != *[[:cntrl:]\\]* ]] || die "'$1' has no name that can be used under /mnt"
}

digest() { sha256sum | cut -c1-12; }

# lock FD FILE WHAT: holds FILE until FD is closed.
lock() {
	eval "exec $1>\"\$2\""
	flock -n "$1" && return
	say "waiting for another run that is $3"
	flock "$1"
}

# logged LOG WHAT CMD...: runs a long step quietly, with a sign of life twice a
# minute, and shows the end of LOG if it fails.
logged() {
	local log=$1 what=$2 start=$SECONDS status
	shift 2
	say "$what"
	set +e
	(
		set -e
		"$@" 3>&1 >"$log" 2>&1 </dev/null
	) | {
		while read -rt 30 || (($? > 128)); do
			say "  $((SECONDS - start)) s: $(tail -n1 "$log" | cut -c1-70)"
		done
	}
	status=${PIPESTATUS[0]}
	set -e
	((status == 0)) && return
	tail -n 30 "$log" >&2
	die "failed while $what; the log is ${log/#\/cache/${VSAS_HOST_CACHE:-/cache}}"
}

is_done() { [[ -f $CACHE/done/$1 && $(<"$CACHE/done/$1") == "$2" ]]; }

# step NAME VERSION WHAT CMD...: runs CMD unless the cache already holds that
# VERSION of NAME. Only success is recorded, so an interrupted step runs again.
step() {
	local name=$1 version=$2 what=$3
	shift 3
	is_done "$name" "$version" && return
	mkdir -p "$CACHE"/{done,lock,log}
	lock 9 "$CACHE/lock/$name" "$what"
	if ! is_done "$name" "$version"; then
		logged "$CACHE/log/$name.log" "$what" "$@"
		echo "$version" >"$CACHE/done/$name"
	fi
	exec 9>&-
}
