// SPDX-License-Identifier: BSD-3-Clause
// What both programs share: the wire format (docs/wire-format.md), and the state of one packet.

#include <core.p4>
#include <v1model.p4>

typedef bit<9>   port_t;
typedef bit<64>  name_t;   // A flat name.
typedef bit<512> route_t;  // The words of an explicit route, as one number.

const port_t NOWHERE  = 0;    // No way is known, so the router must decide.
const port_t CPU_PORT = 510;  // Leads to the router's process.

const bit<16> ETHERTYPE_ARP   = 0x0806;
const bit<16> ETHERTYPE_VLAN  = 0x8100;
const bit<16> ETHERTYPE_QINQ  = 0x88A8;
const bit<16> ETHERTYPE_IPV6  = 0x86DD;
const bit<16> ETHERTYPE_DISCO = 0x88B5;
const bit<16> ETHERTYPE_CPU   = 0x88B6;

const bit<4> VERSION = 2;

const bit<4> KIND_LINK      = 0;
const bit<4> KIND_MESSAGE   = 1;
const bit<4> KIND_IPV4      = 2;
const bit<4> KIND_IPV6      = 3;
const bit<4> KIND_PROBE     = 4;
const bit<4> KIND_ETHERNET  = 5;
const bit<4> KIND_DISCOVERY = 6;
const bit<4> KIND_FLOOD     = 7;

const bit<4> MODE_DIRECT   = 0;
const bit<4> MODE_RESOLVE  = 1;
const bit<4> MODE_LOOKUP   = 2;
const bit<4> MODE_LANDMARK = 3;
const bit<4> MODE_LABELS   = 4;
const bit<4> MODE_EXPLICIT = 5;
const bit<4> MODE_DETOUR   = 6;

// Why a probe went the way that it did. Below 8, the cause is the packet's mode.
const bit<8> CAUSE_TABLE    = 8;
const bit<8> CAUSE_SHORTCUT = 9;
const bit<8> NO_CAUSE       = 255;

const bit<8> KEPT_IN_CLONES = 1;

// Goes before each frame to the router. It is shaped like an Ethernet header, to cross a veth.
header cpu_h {
    bit<16> port;   // Where the frame came in.
    bit<8>  cause;  // NO_CAUSE, unless this is only the report of a probe.
    bit<8>  mode;   // With the cursor: how that probe left.
    bit<16> cursor;
    bit<48> unused;
    bit<16> type;
}

header ethernet_h {
    bit<48> dst;
    bit<48> src;
    bit<16> type;
}

header disco_h {
    bit<4>  version;
    bit<4>  kind;
    bit<4>  mode;
    bit<4>  flags;
    bit<16> hop_limit;
    bit<16> labels_len;  // In bits. The route that follows is padded to whole words.
    bit<16> cursor;
    name_t  dst;
    name_t  src;
    name_t  landmark;
}

header word_h {
    bit<32> bits;
}

header tag_h {
    bit<16> control_bits;
    bit<16> type;
}

// Enough of an IPv6 packet to tell neighbour discovery.
header ipv6_h {
    bit<48>  before;
    bit<8>   next;
    bit<264> between;
    bit<8>   icmp_type;
}

struct headers_t {
    cpu_h      cpu;
    ethernet_h ethernet;
    disco_h    disco;
    word_h[16] labels;
    ethernet_h inner;  // Where a host's own header goes, when we put ours before it.
    tag_h      tag;
}

// What the router has told the switch about itself.
struct config_t {
    name_t  me;
    bit<16> intermediates;
    bit<1>  randomized;
    bit<8>  label_width;
    bit<1>  shortcuts;
    bit<4>  no_shortcut_flags;
    bit<48> mac;
}

// A forwarding decision. It reaches the header only once it is complete, since a frame that is
// handed to the router must be just as it arrived.
struct way_t {
    port_t  port;
    bit<4>  mode;
    bit<16> cursor;
    name_t  landmark;
    bit<8>  cause;
}

struct metadata_t {
    route_t route;
    bit<16> words_left;
    bit<1>  discovery;
    @field_list(KEPT_IN_CLONES)
    bit<8>  cause;
    @field_list(KEPT_IN_CLONES)
    bit<8>  mode;
    @field_list(KEPT_IN_CLONES)
    bit<16> cursor;
}

bit<16> words_of(in bit<16> bits) {
    return (bits + 31) >> 5;
}
