// SPDX-License-Identifier: BSD-3-Clause
// Disco's forwarding rules, which NDDisco and S4 share.
//
// A packet goes to its destination's landmark, and from there by the labels in its address. Any
// router on the way that has the destination in its vicinity takes the shortcut.

#include "headers.p4"

control Route(in config_t self, in name_t dst, in bit<4> flags, in bool entering,
              in route_t route, in bit<16> route_len, inout way_t way) {
    bit<16> label = 0;

    action forward(port_t port) {
        way.port = port;
    }

    // The nearest routers and the landmarks, and the hosts at both.
    table routes {
        key = { dst: exact; }
        actions = { forward; NoAction; }
        size = 8192;
    }

    table landmarks {
        key = { way.landmark: exact; }
        actions = { forward; NoAction; }
        size = 4096;
    }

    // This router's links, numbered from 0.
    table labels {
        key = { label: exact; }
        actions = { forward; NoAction; }
        size = 512;
    }

    apply {
        bool may_cut = self.shortcuts == 1 && way.mode != MODE_EXPLICIT &&
                       flags & self.no_shortcut_flags == 0;
        if (way.mode == MODE_DIRECT || may_cut) {
            if (routes.apply().hit) {
                way.cause = way.mode == MODE_DIRECT ? CAUSE_TABLE : CAUSE_SHORTCUT;
                way.mode = MODE_DIRECT;
                return;
            }
        }

        if (way.mode == MODE_LANDMARK && way.landmark == self.me) {
            way.mode = MODE_LABELS;
        }
        way.cause = (bit<8>) way.mode;

        if (way.mode == MODE_LABELS || way.mode == MODE_EXPLICIT) {
            // Labels have no separators. Each router reads as many bits as it has need of.
            way.cursor = way.cursor + (bit<16>) self.label_width;
            if (way.cursor <= route_len) {
                bit<16> beyond = (words_of(route_len) << 5) - way.cursor;
                route_t upto = route >> beyond[7:0];  // BMv2 shifts by a byte's worth at the most.
                if (beyond > 255) {
                    upto = upto >> 256;
                }
                label = upto[15:0] & ((16w1 << self.label_width) - 1);
                labels.apply();
            }
        } else if (way.mode >= MODE_RESOLVE && way.mode <= MODE_LANDMARK) {
            landmarks.apply();
        }
    }
}

#include "pipeline.p4"
