// SPDX-License-Identifier: BSD-3-Clause
// The switch round a protocol's Route control: the host edge, delivery, drops and the CPU port.
//
// It handles only the plain cases. Control frames, first packets and misses go unchanged to the
// router, where the same rules in Python decide.

#include "parser.p4"

// The cells of the counter `events`.
const bit<32> FORWARDED      = 0;
const bit<32> DELIVERED      = 1;
const bit<32> TO_CPU         = 2;  // Data frames only.
const bit<32> DROP_HOP_LIMIT = 3;
const bit<32> DROP_MALFORMED = 4;

const bit<32> CPU_SESSION = 1;

// Writes a route into a new header, last word first. P4 has no loops, so we spell out sixteen steps.
#define WRITE_WORD if (words > 0) {          \
    hdr.labels.push_front(1);                \
    hdr.labels[0] = { meta.route[31:0] };    \
    meta.route = meta.route >> 32;           \
    words = words - 1;                       \
}
#define FOUR_TIMES(STEP) STEP STEP STEP STEP

control Arrive(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    config_t self = { 0, 0, 0, 0, 0, 0, 0 };
    way_t    way = { NOWHERE, 0, 0, 0, NO_CAUSE };
    bit<128> ends = 0;
    bit<1>   from_host = 0;
    bit<32>  longest = 0;

    counter(5, CounterType.packets) events;
    direct_counter(CounterType.packets) flow_use;

    action set_config(name_t me, bit<16> intermediates, bit<1> randomized, bit<8> label_width,
                      bit<1> shortcuts, bit<4> no_shortcut_flags, bit<48> mac) {
        self = { me, intermediates, randomized, label_width, shortcuts, no_shortcut_flags, mac };
    }

    table config {
        actions = { set_config; NoAction; }
    }

    action set_port(bit<1> is_host) {
        from_host = is_host;
    }

    table ports {
        key = { std.ingress_port: exact; }
        actions = { set_port; NoAction; }
        size = 512;
    }

    action encapsulate(bit<4> mode, bit<16> hop_limit, bit<16> labels_len, name_t dst,
                       name_t landmark, route_t labels) {
        hdr.disco = { VERSION, KIND_ETHERNET, mode, 0, hop_limit, labels_len, 0, dst, self.me,
                      landmark };
        meta.route = labels;
    }

    // The flows in use, by port and MAC addresses, each with the header that its handshake settled on.
    table flows {
        key = { ends: exact; }
        actions = { encapsulate; NoAction; }
        counters = flow_use;
        size = 4096;
    }

    action to_host(port_t port, bit<32> mtu) {
        way.port = port;
        longest = 14 + 4 + mtu;  // With a VLAN tag.
    }

    table hosts {
        key = { hdr.disco.dst: exact; }
        actions = { to_host; NoAction; }
        size = 2048;
    }

    action drop(bit<32> reason) {
        events.count(reason);
        mark_to_drop(std);
        exit;
    }

    apply {
        meta.cause = NO_CAUSE;
        config.apply();
        ports.apply();
        if (from_host == 0 && hdr.ethernet.type != ETHERTYPE_DISCO) {
            mark_to_drop(std);
            exit;
        }

        // Give a host's frame our header, or read the one that a router's has.
        bool plain = false;
        bool data = true;
        bool wrapped = false;
        if (from_host == 0) {
            if (std.parser_error != error.NoError) {
                drop(DROP_MALFORMED);
            }
            data = hdr.disco.isValid() && hdr.disco.kind != KIND_MESSAGE;
            bit<5> used = hdr.disco.labels_len[4:0];
            bool padded_with_zeros = used == 0 || meta.route[31:0] << used == 0;
            plain = data && padded_with_zeros && hdr.disco.kind != KIND_FLOOD;
        } else if (hdr.ethernet.type != ETHERTYPE_DISCO) {  // What looks like ours is the router's job.
            data = hdr.ethernet.dst[40:40] == 0 && meta.discovery == 0;
            if (data && std.parser_error == error.NoError) {
                ends = (bit<32>) std.ingress_port ++ hdr.ethernet.dst ++ hdr.ethernet.src;
                wrapped = flows.apply().hit;
                plain = wrapped;
            }
        }

        // Find its way.
        bool resident = false;
        bool probe = hdr.disco.kind == KIND_PROBE;
        if (plain && self.me != 0) {
            resident = hosts.apply().hit;
            if (resident || hdr.disco.dst == self.me) {
                bit<32> ours = 14 + 32 + 4 * (bit<32>) words_of(hdr.disco.labels_len);
                bit<32> length = std.packet_length - (wrapped ? 0 : ours);
                bool fits = length >= 14 && length <= longest;
                way.port = hdr.disco.kind == KIND_ETHERNET && fits ? way.port : NOWHERE;
            } else if (hdr.disco.hop_limit > 0) {
                way = { NOWHERE, hdr.disco.mode, hdr.disco.cursor, hdr.disco.landmark, NO_CAUSE };
                Route.apply(self, hdr.disco.dst, hdr.disco.flags, wrapped, meta.route,
                            hdr.disco.labels_len, way);
            } else if (!probe) {
                drop(DROP_HOP_LIMIT);
            }
        }

        // Send it.
        std.egress_spec = way.port;
        if (way.port == NOWHERE) {
            std.egress_spec = CPU_PORT;
            if (wrapped) {
                hdr.disco.setInvalid();
            }
            if (data) {
                events.count(TO_CPU);
            }
        } else if (resident) {
            if (!wrapped) {
                hdr.ethernet.setInvalid();
            }
            hdr.disco.setInvalid();
            hdr.labels.pop_front(16);
            events.count(DELIVERED);
        } else {
            if (wrapped) {
                hdr.inner = hdr.ethernet;
            }
            hdr.ethernet = { 0xFFFFFFFFFFFF, self.mac, ETHERTYPE_DISCO };
            hdr.disco.mode = way.mode;
            hdr.disco.cursor = way.cursor;
            hdr.disco.landmark = way.landmark;
            hdr.disco.hop_limit = hdr.disco.hop_limit - 1;
            bit<16> words = words_of(hdr.disco.labels_len);
            if (wrapped && words > 0) {
                FOUR_TIMES(FOUR_TIMES(WRITE_WORD))
            }
            if (probe) {
                meta.cause = way.cause;
                meta.mode = (bit<8>) way.mode;
                meta.cursor = way.cursor;
                clone_preserving_field_list(CloneType.I2E, CPU_SESSION, KEPT_IN_CLONES);
            }
            events.count(FORWARDED);
        }
    }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (std.egress_port == CPU_PORT) {
            hdr.cpu = {
                (bit<16>) std.ingress_port, meta.cause, meta.mode, meta.cursor, 0, ETHERTYPE_CPU
            };
        }
    }
}

V1Switch(Parse(), NoChecksum(), Arrive(), Leave(), NoChecksum(), Deparse()) main;
