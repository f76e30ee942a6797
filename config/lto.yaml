# A library of small LTO cartridges, on two target ports so that a host can fail over between its paths.
listen: [127.0.0.1:3260, 127.0.0.1:3270]
targets:
  - name: iqn.2026-12.test.scsi-target:lab
    luns:
      0:
        model: dx-series
        slots: 12
        mailslots: 2
        drives: [1, 2]
        cartridges:
          1: {barcode: LTO001L8, type: lto-8, capacity: 256MiB, drive: 1}
          2: {barcode: LTO002L8, type: lto-8, capacity: 256MiB, drive: 2}
          3: {barcode: LTO003L8..LTO006L8, type: lto-8, capacity: 256MiB}
          7: {barcode: LTO007L7, type: lto-7, capacity: 256MiB}
          8: {barcode: LTO008LY, type: lto-8-worm, capacity: 256MiB}
          9: {barcode: CLNU01L1, type: lto-cleaning}
      1: {model: lto8}
      2: {model: lto8}
