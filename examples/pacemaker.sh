#!/bin/bash
# Two Pacemaker nodes share a disk. One is cut off from the other, and fence_scsi must keep it off the disk.
#
#   sudo systemctl mask corosync pacemaker    # Or Debian starts them on your own machine too.
#   sudo apt-get install --no-install-recommends pacemaker pacemaker-cli-utils corosync resource-agents fence-agents
#   scsi-target linux --machines --lab cluster --host node1 --host node2 -- examples/pacemaker.sh
#
# This script runs outside the machines. Only what it gives to `as-host` runs on them.
set -euo pipefail
exec </dev/null

# Try a command until it succeeds.
await() {
    local deadline=$((SECONDS + 600))
    until "${@:2}" >/dev/null 2>&1; do
        if ((SECONDS > deadline)); then
            echo "Gave up waiting until $1." >&2
            for node in node1 node2; do
                as-host $node grep -E 'notice:|warning:|error:' /var/log/pacemaker/pacemaker.log | tail -n 30 >&2
            done
            exit 1
        fi
        sleep 2
    done
    echo "After $SECONDS s, $1."
}

start_node() {
    as-host "$1" sh -e <<'END'
ln -s "$SCSI_TARGET_DEVICES/0" /dev/shared # The cluster wants one name for the disk on all nodes.
for folder in /etc/corosync /var/lib/corosync /var/lib/pacemaker /var/log/pacemaker; do
    mount -t tmpfs none $folder # Hide your own, which you may not be allowed to read.
done
mkdir /var/lib/pacemaker/cib /var/lib/pacemaker/cores /var/lib/pacemaker/pengine

cat >/etc/corosync/corosync.conf <<'CONF'
totem {
    version: 2
    cluster_name: lab
    # An emulated machine can stall for longer than the usual 3 s.
    token: 10000
}
logging {
    to_stderr: no
}
quorum {
    provider: corosync_votequorum
    two_node: 1
}
nodelist {
    node {
        nodeid: 1
        ring0_addr: node1
    }
    node {
        nodeid: 2
        ring0_addr: node2
    }
}
CONF
chown -R hacluster:haclient /var/lib/pacemaker

# Pacemaker restarts a daemon that is slow to answer, and under emulation a first start is the slowest.
for daemon in based fenced execd attrd schedulerd controld; do
    /usr/lib/pacemaker/pacemaker-$daemon --help >/dev/null
done
corosync
setsid pacemakerd >/dev/null 2>&1 &
END
}

# The fencer gives an agent only 10 s to describe itself, and keeps the answer. So ask while it has no other work.
knows_the_agent() {
    as-host "$1" sh -c 'stonith_admin --register probe --agent fence_scsi; stonith_admin --deregister probe
        grep "requires unfencing" /var/log/pacemaker/pacemaker.log'
}

# Each node of a split pair tries to fence the other. The delay lets node2 win, so it has to take over.
configure() {
    as-host node1 cibadmin --modify --scope configuration --xml-pipe --timeout 300 <<'END'
<configuration>
  <crm_config>
    <cluster_property_set id="cib-bootstrap-options">
      <nvpair id="fence-timeout" name="stonith-timeout" value="300s"/>
      <nvpair id="try-again" name="cluster-recheck-interval" value="30s"/>
    </cluster_property_set>
  </crm_config>
  <resources>
    <primitive id="fence" class="stonith" type="fence_scsi">
      <instance_attributes id="fence-options">
        <nvpair id="fence-devices" name="devices" value="/dev/shared"/>
        <nvpair id="fence-hosts" name="pcmk_host_list" value="node1 node2"/>
        <nvpair id="fence-action" name="pcmk_reboot_action" value="off"/>
        <nvpair id="fence-delay" name="pcmk_delay_base" value="node1:0s;node2:120s"/>
      </instance_attributes>
      <meta_attributes id="fence-meta">
        <nvpair id="fence-provides" name="provides" value="unfencing"/>
      </meta_attributes>
    </primitive>
    <primitive id="data" class="ocf" provider="heartbeat" type="Filesystem">
      <instance_attributes id="data-options">
        <nvpair id="data-device" name="device" value="/dev/shared"/>
        <nvpair id="data-directory" name="directory" value="/mnt"/>
        <nvpair id="data-type" name="fstype" value="ext4"/>
      </instance_attributes>
    </primitive>
  </resources>
  <constraints>
    <rsc_location id="data-on-node1" rsc="data" node="node1" score="100"/>
  </constraints>
  <op_defaults>
    <meta_attributes id="operations">
      <nvpair id="operation-timeout" name="timeout" value="300s"/>
    </meta_attributes>
  </op_defaults>
</configuration>
END
}

as-host node1 mkfs.ext4 -q /dev/lab/node1/0
start_node node1 &
start_node node2
wait $!
await "both nodes are online" as-host node1 sh -c 'crm_mon -1 | grep "Online: . node1 node2 "'
await "node1 knows fence_scsi" knows_the_agent node1
await "node2 knows fence_scsi" knows_the_agent node2
configure
await "node1 has mounted the file system" as-host node1 mountpoint /mnt
await "node2 is registered at the disk too" as-host node2 sh -c 'sg_persist -k /dev/shared | grep "2 registered"'
as-host node1 sh -c 'echo "written by node1" >/mnt/file && sync /mnt/file /mnt'

scsi-target machine isolate node1
await "node2 has taken the file system over" as-host node2 mountpoint /mnt

if as-host node1 sh -c 'echo "too late" >>/mnt/file && sync /mnt/file' 2>/dev/null; then
    echo "node1 can still write, so it was not fenced." >&2
    exit 1
fi
scsi-target events --kind conflict | grep 'WRITE.* from iqn.2026-12.test:node1 ' | tail -n 1
test "$(as-host node2 cat /mnt/file)" = "written by node1"
echo "The lab refuses node1's writes, and node2 has all that node1 wrote before."
