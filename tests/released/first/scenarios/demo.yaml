name: Two hosts want one tape drive
lun: 1
hosts: [backup, restore]
steps:
  - {host: backup, do: reserve}
  - {host: backup, do: write, with: {text: payroll}}
  - {host: restore, do: rewind, expect: reservation_conflict, rule: unit-reserved}
  - {host: backup, do: release}
  - {host: restore, do: rewind}
  - {host: restore, do: read, value: payroll}
