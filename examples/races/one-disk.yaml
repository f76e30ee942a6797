# One shared disk on one target port, so that no host sees it twice.
targets:
  - name: iqn.2026-12.test.scsi-target:lab
    luns:
      0: {model: disk, size: 64MiB}
