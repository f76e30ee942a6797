name: "DR-706S: one winner, no extents, and a crash frees the drive"
lun: 4
hosts: [a, b]
steps:
  - {host: a, do: command, with: {cdb: 16 01 00 00 00 00}, expect: 5/24/00, note: Extent is refused}
  - race: [{host: a, do: reserve}, {host: b, do: reserve}]
    winners: 1
  - {host: a, do: release}
  - {host: b, do: release}
  - {host: a, do: reserve}
  - {host: b, do: read_blocks, with: {lba: 16}, rule: unit-reserved}
  - {host: a, do: disconnect}
  - {host: b, do: read_blocks, with: {lba: 16}}
