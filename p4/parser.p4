// SPDX-License-Identifier: BSD-3-Clause
// From bytes to headers, and back.

error { Malformed }

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.type) {
            ETHERTYPE_DISCO: version_and_kind;
            ETHERTYPE_VLAN:  tag;
            ETHERTYPE_QINQ:  tag;
            ETHERTYPE_ARP:   discovery;
            ETHERTYPE_IPV6:  ipv6;
            default:         accept;
        }
    }

    // A link frame has a header of its own, which only the router reads.
    state version_and_kind {
        transition select(packet.lookahead<bit<8>>()) {
            VERSION ++ KIND_LINK: accept;
            default:              disco;
        }
    }

    state disco {
        packet.extract(hdr.disco);
        verify(hdr.disco.version == VERSION && hdr.disco.kind <= KIND_FLOOD, error.Malformed);
        verify(hdr.disco.mode <= MODE_DETOUR, error.Malformed);
        verify(hdr.disco.cursor <= hdr.disco.labels_len, error.Malformed);
        verify(hdr.disco.labels_len <= 512, error.Malformed);
        meta.words_left = words_of(hdr.disco.labels_len);
        transition select(meta.words_left) {
            0:       accept;
            default: word;
        }
    }

    state word {
        packet.extract(hdr.labels.next);
        meta.route = meta.route << 32 | (route_t) hdr.labels.last.bits;
        meta.words_left = meta.words_left - 1;
        transition select(meta.words_left) {
            0:       accept;
            default: word;
        }
    }

    // Of a host's frame we need know only whether it is ARP or neighbour discovery.
    state tag {
        packet.extract(hdr.tag);
        transition select(hdr.tag.type) {
            ETHERTYPE_ARP:  discovery;
            ETHERTYPE_IPV6: ipv6;
            default:        accept;
        }
    }

    state ipv6 {
        ipv6_h ahead = packet.lookahead<ipv6_h>();
        transition select(ahead.next, ahead.icmp_type) {
            (58, 135): discovery;
            (58, 136): discovery;
            default:   accept;
        }
    }

    state discovery {
        meta.discovery = 1;
        transition accept;
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr);
    }
}

// The host's packet is carried unchanged, so there is no checksum to touch.
control NoChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}
