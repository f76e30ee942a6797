# Two shared disks on two target ports, for fence_scsi, fence_mpath and multipath.
listen: [127.0.0.1:3260, 127.0.0.1:3270]
initiators:
  iqn.2026-12.test:node1: {scsi_id: 7}
  iqn.2026-12.test:node2: {scsi_id: 6}
targets:
  - name: iqn.2026-12.test.scsi-target:lab
    luns:
      0: {model: disk, size: 64MiB}
      1: {model: disk, size: 64MiB}
