name: "Fencing on a disk: the survivor preempts the key of a node that hangs"
lab:
  targets:
    - name: iqn.2026-12.test.scsi-target:lab
      luns:
        0: {model: disk, size: 1MiB}
lun: 0
hosts: [node1, node2]
steps:
  - {host: node1, do: register, with: {key: 0xA1}}
  - {host: node2, do: register, with: {key: 0xB2}}
  - {host: node1, do: persistent_reserve, with: {key: 0xA1, type: write_exclusive_registrants_only}}
  - {host: node1, do: write_blocks, with: {lba: 0, text: from node1}}
  - {host: node2, do: preempt, with: {key: 0xB2, victim: 0xA1, type: write_exclusive_registrants_only, abort: true}}
  - {host: node1, do: test_unit_ready, expect: registrations_preempted}
  - {host: node1, do: write_blocks, with: {lba: 0, text: too late}, rule: registrants-only}
  - {host: node2, do: read_blocks, with: {lba: 0, block_length: 512}, value: from node1}
  - {host: node2, do: read_keys, value: [0xB2]}
  - {host: node2, do: clear, with: {key: 0xB2}}
