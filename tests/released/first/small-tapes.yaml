# A library of 10 MiB cartridges, for testing what software does when a tape is full.
targets:
  - name: iqn.2026-12.test.scsi-target:lab
    luns:
      0:
        model: dx-series
        slots: 12
        mailslots: 2
        drives: [1]
        cartridges:
          1: {barcode: SMALL01..SMALL10, capacity: 10MiB}
          11: {barcode: CLN001, type: dlt-cleaning}
      1: {model: dlt8000}
