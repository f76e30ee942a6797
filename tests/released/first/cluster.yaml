# One drive with all of SPC-3, for testing cluster fencing.
initiators:
  iqn.2026-12.test:node1: {scsi_id: 7}
  iqn.2026-12.test:node2: {scsi_id: 6}
targets:
  - name: iqn.2026-12.test.scsi-target:lab
    luns:
      0: {model: sdlt600, cartridge: {barcode: SHARED}, reservations: spc3}
