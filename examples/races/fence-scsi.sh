#!/bin/sh
# Two nodes fence each other with fence_scsi. The agent goes on to the second disk although it has lost the
# first, so each node ends up with one. It needs Debian's fence-agents. Arguments go to `scsi-target explore`.
# Replay: v1/a=13/b=14
disks='-d $SCSI_TARGET_DEVICES/0,$SCSI_TARGET_DEVICES/1'
exec scsi-target explore --linux --lab cluster \
    --setup "as-host a sh -c 'fence_scsi -o on -k a1 $disks' && as-host b sh -c 'fence_scsi -o on -k b2 $disks'" \
    --host "a=fence_scsi -o off -k b2 $disks" \
    --host "b=fence_scsi -o off -k a1 $disks" "$@"
