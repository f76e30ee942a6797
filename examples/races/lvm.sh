#!/bin/sh
# Two hosts each create a volume in one group, with no lock manager. Both succeed, and then one volume is
# gone, or the whole group. It needs Debian's lvm2. Arguments go to `scsi-target explore`.
# Replay: v1/a=4/b=5/a=1
create='DM_DISABLE_UDEV=1 lvcreate --activate n --zero n --size 8M --name of-$SCSI_TARGET_HOST shared'
check='
    volumes=$(as-host a lvs --noheadings --options lv_name shared)
    for host in a b; do
        case "$SCSI_TARGET_STATUSES" in *$host=0*)
            echo "$volumes" | grep -q of-$host || { echo "$host created a volume that is gone"; exit 1; }
        esac
    done'
exec scsi-target explore --machines --lab "$(dirname "$0")/one-disk.yaml" --runs 40 \
    --setup 'as-host a vgcreate shared /dev/lab/a/0' \
    --host "a=$create" --host "b=$create" --check "$check" "$@"
