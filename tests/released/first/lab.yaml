# The default lab: what `scsi-target serve` runs when it is given no configuration.
targets:
  - name: iqn.2026-12.test.scsi-target:lab
    luns:
      0:
        model: dx-series
        slots: 16
        drives: [1, 2, 3]
        cartridges:
          1: {barcode: DLT001, type: dlttape-iv, drive: 1}
          2: {barcode: SDL001, type: sdlt-ii, drive: 2}
          3: {barcode: AIT001, type: ait-3, drive: 3}
          4: {barcode: DLT002..DLT003, type: dlttape-iv}
          6: {barcode: SDL002..SDL003, type: sdlt-ii}
          8: {barcode: AIT002..AIT003, type: ait-3}
      1: {model: dlt8000}
      2: {model: sdlt600}
      3: {model: ait3}
      4: {model: dr706s, demo_disc: true}
