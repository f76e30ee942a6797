#!/bin/sh
# sbd exits with 0 when it could not write a fencing message, so the message counts as delivered.
# It needs Debian's sbd. Arguments go to `scsi-target explore`.
# Replay: v1/a=2/a=error/a=5
sbd='sbd -d $SCSI_TARGET_DEVICES/0'
exec scsi-target explore --linux --lab cluster --inject error \
    --setup "$sbd -1 1 -4 1 create && $sbd allocate b" \
    --host "a=$sbd message b reset" \
    --check "test \$SCSI_TARGET_STATUS_A != 0 || $sbd list | grep reset || ! echo 'sbd succeeded, but b has no message'" \
    "$@"
