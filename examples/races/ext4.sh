#!/bin/sh
# Two hosts mount one ext4 file system, although its multiple mount protection is on. On a clean file system
# neither waits between writing its claim and reading it back. It needs Debian's e2fsprogs.
# Arguments go to `scsi-target explore`.
# Replay: v1/a=4/b=6/a=2
mount='mount -t ext4 $SCSI_TARGET_DEVICES/0 /mnt'
exec scsi-target explore --machines --lab "$(dirname "$0")/one-disk.yaml" --max-hold 5s --runs 40 \
    --setup 'as-host a mkfs.ext4 -q -b 4096 -O mmp -E lazy_itable_init=0 /dev/lab/a/0' \
    --host "a=$mount" --host "b=$mount" \
    --check 'test "$SCSI_TARGET_STATUSES" != "a=0 b=0" || ! echo "both hosts have mounted it"' "$@"
