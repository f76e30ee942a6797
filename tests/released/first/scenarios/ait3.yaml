name: "AIT-3: third parties only in RESERVE(10), and a shared key is listed for each host"
lun: 3
hosts: [a, b]
steps:
  - {host: a, do: reserve, with: {third_party: 6}, expect: 5/24/00}
  - {host: a, do: reserve, with: {third_party: 6, size: 10}}
  - {host: b, do: test_unit_ready, note: b logged in second and so has SCSI ID 6}
  - {host: b, do: lun_reset}
  - {host: a, do: test_unit_ready, expect: 6/29/xx}
  - {host: b, do: test_unit_ready, expect: 6/29/xx, note: the sender is told too}
  - {host: a, do: register, with: {key: 7}}
  - {host: b, do: register, with: {key: 7}}
  - {host: a, do: read_keys, value: [7, 7]}
  - {host: a, do: command, with: {cdb: 5E 02 00 00 00 00 00 00 08 00, read: 8}, expect: 5/24/00, note: it has no REPORT CAPABILITIES}
  - {host: a, do: clear, with: {key: 7}}
