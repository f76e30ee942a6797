name: "Multipath: each path needs its own registration, and one can fail"
lab: ../cluster.yaml
lun: 0
hosts:
  path1: {initiator: node1, port: 1}
  path2: {initiator: node1, port: 2}
steps:
  - {host: path1, do: register, with: {key: 0xA1}}
  - {host: path1, do: persistent_reserve, with: {key: 0xA1, type: write_exclusive_registrants_only}}
  - {host: path2, do: write_blocks, with: {lba: 0, text: not yet}, rule: registrants-only}
  - {host: path2, do: register, with: {key: 0xA1}}
  - {control: port-down, with: {port: 1}}
  - {host: path1, do: test_unit_ready, expect: connection_lost}
  - {host: path2, do: write_blocks, with: {lba: 0, text: by the other path}}
  - {control: port-up, with: {port: 1}}
  - {host: path1, do: login}
  - {host: path1, do: read_blocks, with: {lba: 0}, value: by the other path}
