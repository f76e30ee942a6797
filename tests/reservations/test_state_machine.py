"""Four initiators do anything in any order, and a small model of SPC-4, 5.13 says what must happen."""

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from scsi_target import Lab
from tests.support import alone

pytestmark = pytest.mark.system  # For the time that it takes.

HOSTS = st.integers(0, 3)
KEYS = st.sampled_from([1, 2, 3])
TYPES = st.sampled_from([1, 3, 5, 6, 7, 8])
PARTIES = st.sampled_from([None, None, 0, 1, 2, 3])
GOOD, CONFLICT = "good", "conflict"


class Reference:
    """Host n has SCSI ID 7 - n. Each method gives the outcome and changes the state."""

    def __init__(self):
        self.reserve = None  # (maker, user, whether it is for a third party)
        self.keys = {}
        self.type = self.holder = None
        self.generation = 0
        self.told = {host: [] for host in range(4)}

    def admitted(self, host):
        return self.type is not None and (host == self.holder or (self.type >= 5 and host in self.keys))

    def tell(self, hosts, code):
        for host in hosts:
            if code not in self.told[host]:
                self.told[host].append(code)

    def end(self, sender):
        if self.type >= 5:
            self.tell(self.keys.keys() - {sender}, "6/2A/04")
        self.type = self.holder = None

    def begin(self, host, kind):
        self.type, self.holder = kind, host if kind < 7 else None

    def access(self, host, writes):
        if self.reserve:
            return GOOD if host == self.reserve[1] else CONFLICT
        return (
            GOOD
            if not self.type or self.admitted(host) or (not writes and self.type in (1, 5, 7))
            else CONFLICT
        )

    def reserve_6(self, host, party, releases):
        if self.keys:
            return GOOD if self.admitted(host) else CONFLICT
        asked = (host, host if party is None else party, party is not None)
        if releases:
            self.reserve = None if self.reserve == asked else self.reserve
        elif self.reserve and self.reserve[0] != host:
            return CONFLICT
        else:
            self.reserve = asked
        return GOOD

    def out(self, action, host, key, other, kind):
        if self.reserve or key != self.keys.get(host, 0) or (not key and action != "register"):
            return CONFLICT
        if not key and not other:  # Table 67.
            return GOOD
        outcome = getattr(self, f"out_{action}")(host, other, kind) or GOOD
        self.generation += outcome == GOOD and action not in ("reserve", "release")
        if self.type and not self.keys:
            self.end(host)
        return outcome

    def out_register(self, host, other, kind):
        self.keys[host] = other
        if not other:
            del self.keys[host]
            if host == self.holder:
                self.end(host)

    def out_reserve(self, host, other, kind):
        if not self.type:
            return self.begin(host, kind)
        return None if kind == self.type and self.holder in (host, None) else CONFLICT

    def out_release(self, host, other, kind):
        if self.type and self.holder in (host, None):
            return self.end(host) if kind == self.type else "5/26/04"
        return None

    def out_clear(self, host, other, kind):
        self.tell(self.keys.keys() - {host}, "6/2A/03")
        self.keys, self.type, self.holder = {}, None, None

    def out_preempt(self, host, other, kind):
        takes = self.type and other == self.keys.get(self.holder, 0)
        victims = {each for each, key in self.keys.items() if key == other or (takes and not other)}
        if not victims:
            return CONFLICT if other or not self.type else "5/26/00"
        self.tell(victims - {host}, "6/2A/05")
        self.keys = {
            each: key for each, key in self.keys.items() if each not in victims or (takes and each == host)
        }
        if takes:
            self.tell(self.keys.keys() - {host} if kind != self.type else (), "6/2A/04")
            self.begin(host, kind)
        return None


def code(sense):
    return f"{sense.key:X}/{sense.asc:02X}/{sense.ascq:02X}"


def outcome(result):
    return {0x00: GOOD, 0x18: CONFLICT}.get(result.status) or code(result.sense)


class FourHosts(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.lab = Lab(alone("ramdisk", blocks=1)).start()
        self.hosts = [self.lab.host(f"h{n}") for n in range(4)]
        self.model = Reference()

    def teardown(self):
        self.lab.stop()

    @initialize(keys=st.dictionaries(HOSTS, KEYS))
    def begin_with_keys(self, keys):
        for host, key in keys.items():
            self.persistent("register", host, True, key, 1)

    @rule(host=HOSTS, party=PARTIES, releases=st.booleans())
    def reserve_or_release(self, host, party, releases):
        send = self.hosts[host].release if releases else self.hosts[host].reserve
        result = send(third_party=None if party is None else 7 - party)
        assert outcome(result) == self.model.reserve_6(host, party, releases)

    @rule(
        action=st.sampled_from(["register", "reserve", "reserve", "release", "preempt", "preempt", "clear"]),
        host=HOSTS,
        right_key=st.sampled_from([True, True, True, False]),
        other=st.integers(0, 3),
        kind=TYPES,
    )
    def persistent(self, action, host, right_key, other, kind):
        key, sender = self.model.keys.get(host, 0) if right_key else 9, self.hosts[host]
        result = {
            "register": lambda: sender.register(other, old_key=key),
            "reserve": lambda: sender.persistent_reserve(key, kind),
            "release": lambda: sender.persistent_release(key, kind),
            "preempt": lambda: sender.preempt(key, other, kind),
            "clear": lambda: sender.clear(key),
        }[action]()
        assert outcome(result) == self.model.out(action, host, key, other, kind)

    @rule(host=HOSTS, kind=TYPES)
    def reserve_persistently(self, host, kind):
        self.persistent("reserve", host, True, 0, kind)

    @rule(host=HOSTS, resets=st.booleans())
    def reset_or_reconnect(self, host, resets):
        if resets:
            self.hosts[host].lun_reset()
            self.model.tell(range(4), "6/29/03")
        else:
            self.hosts[host].disconnect()
            self.hosts[host].login()
        if self.model.reserve and (resets or self.model.reserve[0] == host):
            self.model.reserve = None

    @invariant()
    def everyone_sees_what_the_model_says(self):
        model = self.model
        for number, host in enumerate(self.hosts):
            for expected in [*model.told[number], "0/00/00"]:
                assert code(host.request_sense().value) == expected
            model.told[number] = []
            assert outcome(host.command("28")) == model.access(number, writes=False)
            assert outcome(host.command("2A")) == model.access(number, writes=True)
        keys = self.hosts[0].read_keys()
        assert outcome(keys) == (CONFLICT if model.reserve else GOOD)
        if keys:
            held = self.hosts[0].read_reservation().data[8:]
            assert (int.from_bytes(keys.data[:4]), sorted(keys.value)) == (
                model.generation,
                sorted(model.keys.values()),
            )
            assert (held[7:8] + held[13:14]) == (
                bytes([model.keys.get(model.holder, 0), model.type]) if model.type else b""
            )


TestFourHosts = FourHosts.TestCase
TestFourHosts.settings = settings(max_examples=60, stateful_step_count=30)
