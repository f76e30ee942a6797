name: "DLT8000: a third-party reservation belongs to its maker and serves the device it names"
lun: 1
hosts:
  manager: {scsi_id: 7}
  mover: {scsi_id: 5}
  other: {scsi_id: 4}
steps:
  - {host: manager, do: reserve, with: {third_party: 5}}
  - {host: mover, do: write, with: {text: copied}}
  - {host: manager, do: rewind, rule: third-party}
  - {host: other, do: inquiry, note: "INQUIRY, REQUEST SENSE and RELEASE are all that pass"}
  - {host: other, do: log_sense, with: {page: 0}, rule: third-party}
  - {host: mover, do: release, note: the named device cannot release}
  - {host: other, do: test_unit_ready, rule: third-party}
  - {host: manager, do: release, with: {third_party: 5}}
  - {host: other, do: test_unit_ready}
