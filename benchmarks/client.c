/* Time one workload against any iSCSI target through libiscsi.
 *
 *   client iscsi://127.0.0.1:PORT/IQN/LUN WORKLOAD BYTES COUNT [digest | hold | flush | DEPTH]
 *
 * WORKLOAD is tape-write, tape-read (which checks what tape-write wrote), cd-read, ready, or
 * disk-read or disk-write, which go to random blocks with DEPTH commands at a time. The others send one.
 * `digest` turns header digests on. `hold` works under an Exclusive Access reservation.
 * It prints when the timed part began and ended. Rewinds are not timed, and the filemark that ends a
 * tape-write only with `flush`. */
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>

#define DISC_SECTORS 100000
#define DISK_BYTES (128 << 20)

static struct iscsi_context *iscsi;
static int lun;

static void fail(const char *what)
{
	fprintf(stderr, "%s: %s\n", what, iscsi_get_error(iscsi));
	exit(1);
}

static void run(unsigned char *cdb, int direction, unsigned char *buffer, int size)
{
	struct scsi_task *task = scsi_create_task(cdb[0] < 0x20 ? 6 : 10, cdb, direction, size);

	if (direction == SCSI_XFER_READ)
		scsi_task_add_data_in_buffer(task, size, buffer);
	if (direction == SCSI_XFER_WRITE)
		scsi_task_add_data_out_buffer(task, size, buffer);
	if (!iscsi_scsi_command_sync(iscsi, lun, task, NULL) || task->status != SCSI_STATUS_GOOD)
		fail("command failed");
	scsi_free_scsi_task(task);
}

static void plain(int opcode, int count)
{
	run((unsigned char[6]){opcode, 0, 0, 0, count, 0}, SCSI_XFER_NONE, NULL, 0);
}

static void persistent_out(int action, int type, int key, int new_key)
{
	unsigned char list[24] = {[7] = key, [15] = new_key};

	run((unsigned char[10]){0x5f, action, type, [8] = sizeof list}, SCSI_XFER_WRITE, list, sizeof list);
}

static double now(void)
{
	struct timespec t;

	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec / 1e9;
}

static struct {
	int writing, size, unsent, unanswered;
	unsigned char *buffer;
} disk;

static void answered(struct iscsi_context *context, int status, void *task, void *unused);

static void send_to_disk(void)
{
	int lba = rand() % (DISK_BYTES / disk.size) * (disk.size / 512);

	disk.unsent--;
	if (disk.writing)
		iscsi_write10_task(iscsi, lun, lba, disk.buffer, disk.size, 512, 0, 0, 0, 0, 0, answered, NULL);
	else
		iscsi_read10_task(iscsi, lun, lba, disk.size, 512, 0, 0, 0, 0, 0, answered, NULL);
}

static void answered(struct iscsi_context *context, int status, void *task, void *unused)
{
	if (status != SCSI_STATUS_GOOD)
		fail("command failed");
	scsi_free_scsi_task(task);
	disk.unanswered--;
	if (disk.unsent)
		send_to_disk();
}

static void work_disk(int depth)
{
	while (depth-- && disk.unsent)
		send_to_disk();
	while (disk.unanswered) {
		struct pollfd watched = {iscsi_get_fd(iscsi), iscsi_which_events(iscsi)};

		if (poll(&watched, 1, 60000) < 1 || iscsi_service(iscsi, watched.revents))
			fail("no answer");
	}
}

int main(int argc, char **argv)
{
	if (argc < 5)
		return fprintf(stderr, "usage: client URL WORKLOAD BYTES COUNT [digest | hold | flush | DEPTH]\n"), 2;
	const char *workload = argv[2], *option = argc > 5 ? argv[5] : "";
	int size = atoi(argv[3]), count = atoi(argv[4]), holding = !strcmp(option, "hold");
	int writing = !strcmp(workload, "tape-write"), reading = !strcmp(workload, "tape-read");
	int disc = !strcmp(workload, "cd-read"), on_disk = !strncmp(workload, "disk-", 5);
	unsigned char *buffer = malloc(size + sizeof(int));
	unsigned char tape[6] = {writing ? 0x0a : 0x08, 0, size >> 16, size >> 8, size, 0};

	if (!writing && !reading && !disc && !on_disk && strcmp(workload, "ready"))
		return fprintf(stderr, "unknown workload %s\n", workload), 2;
	for (int i = 0; i < size; i++)
		buffer[i] = rand();
	iscsi = iscsi_create_context("iqn.2026-12.test:bench");
	struct iscsi_url *url = iscsi_parse_full_url(iscsi, argv[1]);
	if (!url)
		fail("bad URL");
	lun = url->lun;
	iscsi_set_session_type(iscsi, ISCSI_SESSION_NORMAL);
	iscsi_set_header_digest(iscsi, strcmp(option, "digest") ? ISCSI_HEADER_DIGEST_NONE : ISCSI_HEADER_DIGEST_CRC32C);
	iscsi_set_noautoreconnect(iscsi, 1);
	if (iscsi_full_connect_sync(iscsi, url->portal, lun))
		fail("login failed");
	if (holding) {
		persistent_out(0, 0, 0, 0xff);
		persistent_out(1, 3, 0xff, 0);
	}
	if (writing || reading)
		plain(0x01, 0);

	double start = now();
	if (on_disk) {
		disk.writing = !strcmp(workload, "disk-write"), disk.buffer = buffer;
		disk.size = size, disk.unsent = disk.unanswered = count;
		work_disk(atoi(option) ?: 1);
	}
	for (int i = 0; i < count && !on_disk; i++) {
		if (writing) {
			memcpy(buffer, &i, sizeof i);
			run(tape, SCSI_XFER_WRITE, buffer, size);
		} else if (reading) {
			run(tape, SCSI_XFER_READ, buffer, size);
			if (memcmp(buffer, &i, sizeof i))
				fail("wrong block read back");
		} else if (disc) {
			int n = size / 2048, lba = (int64_t)i * n % (DISC_SECTORS - n);
			run((unsigned char[10]){0x28, 0, 0, lba >> 16, lba >> 8, lba, 0, n >> 8, n, 0},
			    SCSI_XFER_READ, buffer, size);
		} else {
			plain(0x00, 0);
		}
	}
	double end = now();

	if (writing)
		plain(0x10, 1);
	printf("%.6f %.6f\n", start, strcmp(option, "flush") ? end : now());
	if (holding)
		persistent_out(0, 0, 0xff, 0);
	iscsi_logout_sync(iscsi);
	return 0;
}
