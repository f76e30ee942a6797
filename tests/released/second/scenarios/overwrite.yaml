name: "With no reservation, one host rewinds the tape under another's backup"
lun: 1
hosts: [backup, restore]
fail_on_hazard: true
steps:
  - {host: backup, do: write, with: {text: block one}}
  - {host: backup, do: write, with: {text: block two}}
  - {host: backup, do: write, with: {text: block three}, pause: true}
  - {host: restore, do: rewind}
  - {resume: backup, hazard: overwrite}
