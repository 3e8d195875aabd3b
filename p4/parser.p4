// SPDX-License-Identifier: BSD-3-Clause
// From bytes to headers, and back.

error { Malformed }

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.type) {
            ETHERTYPE_DISCO: version_and_kind;
            ETHERTYPE_IPV4:  ipv4;
            ETHERTYPE_IPV6:  ipv6;
            default:         accept;
        }
    }

    // A link frame has a header of its own, which only the router reads.
    state version_and_kind {
        transition select(packet.lookahead<bit<8>>()) {
            4w1 ++ KIND_LINK: accept;
            default:          disco;
        }
    }

    state disco {
        packet.extract(hdr.disco);
        verify(hdr.disco.version == 1 && hdr.disco.kind <= KIND_PROBE, error.Malformed);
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

    state ipv4 {
        packet.extract(hdr.ipv4);
        transition accept;
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        transition select(hdr.ipv6.next) {
            58:      icmpv6;
            default: accept;
        }
    }

    state icmpv6 {
        meta.icmpv6_type = packet.lookahead<bit<8>>();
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
