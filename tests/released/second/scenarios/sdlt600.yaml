name: "SDLT 600: LongID, and the two kinds of reservation do not mix"
lun: 2
hosts:
  manager: {scsi_id: 7}
  mover: {scsi_id: 4096}
steps:
  - {host: manager, do: reserve, with: {size: 10, third_party: 4096, long_id: true}}
  - {host: mover, do: test_unit_ready}
  - {host: manager, do: log_sense, with: {page: 0}, rule: third-party, note: even its maker is shut out}
  - {host: mover, do: read_keys, rule: persistent-during-reserve}
  - {host: manager, do: release, with: {size: 10, third_party: 4096, long_id: true}}
  - {host: mover, do: register, with: {key: 0xB}}
  - {host: manager, do: reserve, rule: reserve-during-registration}
  - {host: mover, do: unregister, with: {key: 0xB}}
  - {host: manager, do: command, with: {cdb: 56 01 00 00 00 00 00 00 00 00}, expect: 5/24/00, note: Extent is refused}
