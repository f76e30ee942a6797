"""What an LTO drive has beyond the shared tape code. Clause numbers are those of IBM's LTO SCSI Reference."""
