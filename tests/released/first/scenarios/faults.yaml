name: "Faults: a bad block, a busy drive, and a connection that drops while it holds the drive"
lun: 1
hosts: [a, b]
steps:
  - {host: a, do: reserve}
  - {host: a, do: write, with: {text: block zero}}
  - {host: a, do: rewind}
  - fault: {lun: 1, medium_error: 0, times: 1}
  - {host: a, do: read, expect: unrecovered_read_error}
  - fault: {lun: 1, opcode: rewind, status: busy, times: 1}
  - {host: a, do: rewind, expect: busy}
  - fault: {lun: 1, drop: true, times: 1}
  - {host: a, do: rewind, expect: connection_lost}
  - {host: b, do: reserve, note: the lost connection ended a's reservation}
