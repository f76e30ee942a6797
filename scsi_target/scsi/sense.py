"""Named sense, the exception that carries it, and its two encodings."""

import re
from enum import IntEnum
from typing import Self

from ..errors import ConfigError, suggest
from ..text.spelling import constant_name

_KEYS = (
    "NO_SENSE RECOVERED_ERROR NOT_READY MEDIUM_ERROR HARDWARE_ERROR ILLEGAL_REQUEST UNIT_ATTENTION "
    "DATA_PROTECT BLANK_CHECK VENDOR_SPECIFIC COPY_ABORTED ABORTED_COMMAND EQUAL VOLUME_OVERFLOW "
    "MISCOMPARE COMPLETED"
)
_NUMBERS = re.compile(
    r"[/,: -]{1,3}".join(rf"(?:0x)?({each})h?" for each in ("0?[0-9a-f]", *["[0-9a-f]{1,2}"] * 2))
)


INFORMATION, SENSE_KEY_SPECIFIC, STREAM_COMMANDS, BLOCK_COMMANDS = 0x00, 0x02, 0x04, 0x05  # Descriptor types.


def has_descriptors(data: bytes) -> bool:
    return bool(data) and data[0] & 0x7E == 0x72


class Sense(IntEnum):
    """Sense key, ASC and ASCQ as one number: 0x05_24_00 is 5/24/00. Unnamed values work too."""

    NO_SENSE = 0x00_00_00
    FILEMARK_DETECTED = 0x00_00_01
    END_OF_MEDIUM_DETECTED = 0x00_00_02
    SETMARK_DETECTED = 0x00_00_03
    BEGINNING_OF_MEDIUM_DETECTED = 0x00_00_04
    PROGRAMMABLE_EARLY_WARNING_DETECTED = 0x00_00_07
    BECOMING_READY = 0x02_04_01
    INITIALIZING_COMMAND_REQUIRED = 0x02_04_02
    ASYMMETRIC_ACCESS_STATE_TRANSITION = 0x02_04_0A
    TARGET_PORT_IN_STANDBY_STATE = 0x02_04_0B
    TARGET_PORT_IN_UNAVAILABLE_STATE = 0x02_04_0C
    CLEANING_CARTRIDGE_INSTALLED = 0x02_30_03
    MEDIUM_NOT_PRESENT = 0x02_3A_00
    WRITE_ERROR = 0x03_0C_00
    UNRECOVERED_READ_ERROR = 0x03_11_00
    MEDIUM_FORMAT_CORRUPTED = 0x03_31_00
    FORMAT_COMMAND_FAILED = 0x03_31_01
    MEDIA_LOAD_OR_EJECT_FAILED = 0x03_53_00
    LOGICAL_BLOCK_GUARD_CHECK_FAILED = 0x04_10_01
    MECHANICAL_POSITIONING_ERROR = 0x04_15_01
    INTERNAL_TARGET_FAILURE = 0x04_44_00
    INVALID_FIELD_IN_COMMAND_INFORMATION_UNIT = 0x05_0E_03
    PARAMETER_LIST_LENGTH_ERROR = 0x05_1A_00
    INVALID_COMMAND_OPERATION_CODE = 0x05_20_00
    ILLEGAL_COMMAND_WHEN_NOT_IN_APPEND_ONLY_MODE = 0x05_20_0C
    LOGICAL_BLOCK_ADDRESS_OUT_OF_RANGE = 0x05_21_00
    INVALID_ELEMENT_ADDRESS = 0x05_21_01
    INVALID_FIELD_IN_CDB = 0x05_24_00
    LOGICAL_UNIT_NOT_SUPPORTED = 0x05_25_00
    INVALID_FIELD_IN_PARAMETER_LIST = 0x05_26_00
    PARAMETER_VALUE_INVALID = 0x05_26_02
    INVALID_RELEASE_OF_PERSISTENT_RESERVATION = 0x05_26_04
    COMMAND_SEQUENCE_ERROR = 0x05_2C_00
    NOT_RESERVED = 0x05_2C_0B
    INCOMPATIBLE_MEDIUM_INSTALLED = 0x05_30_00
    SAVING_PARAMETERS_NOT_SUPPORTED = 0x05_39_00
    MEDIUM_NOT_UNLOADED = 0x05_3A_00  # What a changer says of a drive that still has its tape.
    SEQUENTIAL_POSITIONING_ERROR = 0x05_3B_00
    POSITION_PAST_BEGINNING_OF_MEDIUM = 0x05_3B_0C
    MEDIUM_DESTINATION_ELEMENT_FULL = 0x05_3B_0D
    MEDIUM_SOURCE_ELEMENT_EMPTY = 0x05_3B_0E
    MEDIUM_REMOVAL_PREVENTED = 0x05_53_02
    INSUFFICIENT_REGISTRATION_RESOURCES = 0x05_55_04
    AUXILIARY_MEMORY_OUT_OF_SPACE = 0x05_55_06
    END_OF_USER_AREA_ENCOUNTERED = 0x05_63_00
    ILLEGAL_MODE_FOR_THIS_TRACK = 0x05_64_00
    NOT_ALLOWED_AWAY_FROM_BEGINNING = 0x05_82_00  # Quantum's own.
    MEDIUM_MAY_HAVE_CHANGED = 0x06_28_00
    IMPORT_OR_EXPORT_ELEMENT_ACCESSED = 0x06_28_01
    POWER_ON_OR_RESET_OCCURRED = 0x06_29_00
    POWER_ON_OCCURRED = 0x06_29_01
    BUS_DEVICE_RESET_FUNCTION_OCCURRED = 0x06_29_03
    MODE_PARAMETERS_CHANGED = 0x06_2A_01
    LOG_PARAMETERS_CHANGED = 0x06_2A_02
    RESERVATIONS_PREEMPTED = 0x06_2A_03
    RESERVATIONS_RELEASED = 0x06_2A_04
    REGISTRATIONS_PREEMPTED = 0x06_2A_05
    ASYMMETRIC_ACCESS_STATE_CHANGED = 0x06_2A_06
    CAPACITY_DATA_HAS_CHANGED = 0x06_2A_09
    DATA_ENCRYPTION_PARAMETERS_CHANGED_BY_ANOTHER_I_T_NEXUS = 0x06_2A_11
    DEVICE_IDENTIFIER_CHANGED = 0x06_3F_05
    REPORTED_LUNS_DATA_HAS_CHANGED = 0x06_3F_0E
    MEDIUM_AUXILIARY_MEMORY_ACCESSIBLE = 0x06_3F_11
    SOME_COMMANDS_CLEARED_BY_ISCSI_PROTOCOL_EVENT = 0x06_47_7F
    FAILURE_PREDICTION_THRESHOLD_EXCEEDED = 0x06_5D_00
    WRITE_PROTECTED = 0x07_27_00
    SPACE_ALLOCATION_FAILED = 0x07_27_07
    DATA_ENCRYPTION_KEY_INSTANCE_COUNTER_HAS_CHANGED = 0x07_2A_13
    CANNOT_WRITE_INCOMPATIBLE_FORMAT = 0x07_30_05
    WORM_MEDIUM_OVERWRITE_ATTEMPTED = 0x07_30_0C
    OPERATOR_SELECTED_WRITE_PROTECT = 0x07_5A_02
    UNABLE_TO_DECRYPT_DATA = 0x07_74_01
    UNENCRYPTED_DATA_ENCOUNTERED_WHILE_DECRYPTING = 0x07_74_02
    INCORRECT_DATA_ENCRYPTION_KEY = 0x07_74_03
    END_OF_DATA_DETECTED = 0x08_00_05
    UNEXPECTED_UNSOLICITED_DATA = 0x0B_0C_0C
    INCORRECT_AMOUNT_OF_DATA = 0x0B_0C_0D
    PROTOCOL_SERVICE_CRC_ERROR = 0x0B_47_05
    OVERLAPPED_COMMANDS_ATTEMPTED = 0x0B_4E_00
    VOLUME_OVERFLOW = 0x0D_00_02
    MISCOMPARE_DURING_VERIFY = 0x0E_1D_00

    @classmethod
    def _missing_(cls, value: object) -> "Sense | None":
        if not isinstance(value, int) or not 0 <= value <= 0x0F_FF_FF:
            return None
        unnamed = int.__new__(cls, value)
        unnamed._name_, unnamed._value_ = _KEYS.split()[value >> 16], value
        return unnamed

    @classmethod
    def parse(cls, text: str) -> Self:
        """From three hex numbers, such as `5/24/00` or `05h 24h 0h`, or from a name in any letter case."""
        if match := _NUMBERS.fullmatch(text.strip().lower()):
            return cls(int("".join(each.zfill(2) for each in match.groups()), 16))
        try:
            return cls[constant_name(text)]
        except KeyError:
            hint = suggest(text, (name.lower() for name in cls.__members__))
            raise ConfigError(f"'{text}' is neither KEY/ASC/ASCQ in hex nor a sense name; {hint}") from None

    @classmethod
    def decode(cls, data: bytes | bytearray | memoryview) -> Self:
        """From sense data in either format."""
        raw = bytes(data[:14]).ljust(14, b"\0")
        key, asc, ascq = raw[1:4] if has_descriptors(raw) else (raw[2], raw[12], raw[13])
        return cls((key & 0x0F) << 16 | asc << 8 | ascq)

    @property
    def key(self) -> int:
        return self >> 16

    @property
    def asc(self) -> int:
        return self >> 8 & 0xFF

    @property
    def ascq(self) -> int:
        return self & 0xFF

    @property
    def tells_of_reset(self) -> bool:
        """Or of a power-on."""
        return self.asc == 0x29

    def __bool__(self) -> bool:
        return True

    def __str__(self) -> str:
        return f"{self.name.replace('_', ' ')} ({self.key:X}/{self.asc:02X}/{self.ascq:02X})"

    __repr__ = __str__


# What Linux and other hosts look for in byte 2, whatever the command.
_FILEMARK = frozenset({Sense.FILEMARK_DETECTED, Sense.SETMARK_DETECTED})
_END_OF_MEDIUM = frozenset(
    {
        Sense.END_OF_MEDIUM_DETECTED,
        Sense.PROGRAMMABLE_EARLY_WARNING_DETECTED,
        Sense.BEGINNING_OF_MEDIUM_DETECTED,
        Sense.VOLUME_OVERFLOW,
    }
)


class CheckCondition(Exception):
    """Raised by a handler to end its command with sense, and with `data` if some was read first.

    `byte` and `bit` point at the field at fault: in the CDB for 5/24/00, else in the parameter list.
    `why` says it for people, in the trace and in the results of a lab's own hosts.
    """

    deferred = False

    def __init__(
        self,
        sense: Sense,
        *,
        information: int | None = None,
        ili: bool = False,
        byte: int | None = None,
        bit: int | None = None,
        data: bytes | bytearray | memoryview = b"",
        why: str = "",
    ) -> None:
        self.why = why
        self.sense = sense
        self.information = information
        self.ili = ili
        self.byte = byte
        self.bit = bit
        self.data = data

    def __str__(self) -> str:
        return str(self.sense)

    def encode(self, length: int = 18) -> bytearray:
        """In the fixed format, which has no room for information of more than 32 bits."""
        sense = self.sense
        data = bytearray(length)
        data[0] = 0x70 | self.deferred
        data[2] = (sense in _FILEMARK) << 7 | (sense in _END_OF_MEDIUM) << 6 | self.ili << 5 | sense.key
        if self.information is not None and self.information <= 0xFFFF_FFFF:
            data[0] |= 0x80
            data[3:7] = (self.information & 0xFFFF_FFFF).to_bytes(4)
        data[7] = length - 8
        data[12:14] = sense.to_bytes(3)[1:]  # ASC and ASCQ.
        if self.byte is not None:
            data[15:18] = self._field_pointer(self.byte)
        return data

    def encode_descriptors(self) -> bytearray:
        """In the descriptor format. It leaves out what only a tape has to say."""
        sense, descriptors = self.sense, b""
        if self.information is not None:
            descriptors += bytes([INFORMATION, 10, 0x80, 0]) + (self.information % 2**64).to_bytes(8)
        if self.byte is not None:
            descriptors += bytes([SENSE_KEY_SPECIFIC, 6, 0, 0]) + self._field_pointer(self.byte) + b"\0"
        return bytearray([0x72 | self.deferred, *sense.to_bytes(3), 0, 0, 0, len(descriptors)]) + descriptors

    def _field_pointer(self, byte: int) -> bytes:
        in_cdb = self.sense is Sense.INVALID_FIELD_IN_CDB
        flags = 0x80 | in_cdb << 6 | (0 if self.bit is None else 0x08 | self.bit)
        return bytes([flags]) + min(byte, 0xFFFF).to_bytes(2)


class DeferredError(CheckCondition):
    """It tells of an earlier command, which was answered with GOOD."""

    deferred = True
