#!/bin/sh
# Two hosts ask for one lock with sfex_daemon, and exactly one must get it. That holds while a write takes less
# than the collision timeout (-c), so this search passes. It needs Debian's resource-agents.
# Arguments go to `scsi-target explore`.
lock='/usr/libexec/heartbeat/sfex_daemon -c 3 -t 8 -m 2 $SCSI_TARGET_DEVICES/0'
exec scsi-target explore --machines --lab "$(dirname "$0")/one-disk.yaml" --max-hold 1s --runs 20 \
    --setup 'as-host a sfex_init /dev/lab/a/0' \
    --host "a=$lock" --host "b=$lock" \
    --check 'case "$SCSI_TARGET_STATUSES" in "a=0 b=2" | "a=2 b=0") ;; *) ! echo "not one winner: $SCSI_TARGET_STATUSES" ;; esac' \
    "$@"
