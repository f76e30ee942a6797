name: "DX-Series: two hosts share one library by reserving its slots"
lun: 0
hosts: [a, b]
steps:
  - {host: a, do: reserve, with: {elements: [0x103, 0x10A], reservation_id: 1}}
  - {host: b, do: reserve, with: {elements: [0x105, 0x10B], reservation_id: 1}}
  - {host: b, do: move_medium, with: {source: 0x103, destination: 0x10B}, rule: element-reserved}
  - {host: b, do: move_medium, with: {source: 0x105, destination: 0x10B}}
  - {host: b, do: read_element_status}
  - {host: a, do: reserve, with: {elements: [0x103], reservation_id: 2}, rule: element-other-id}
  - {host: a, do: reserve, rule: unit-over-elements}
  - {host: b, do: release, with: {reservation_id: 1}}
  - {host: a, do: reserve, note: the unit overrides a's own elements}
  - {host: b, do: read_element_status, rule: unit-reserved}
