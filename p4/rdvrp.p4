// SPDX-License-Identifier: BSD-3-Clause
// RDVRP's forwarding rules (Bak and Cobb, §5). With `randomized` off, they are shortest paths.
//
// A packet goes first to a random intermediate router e, and then to its destination d. Here d is
// `dst` and e is `landmark`. The paper's bit b is 0 in the mode DETOUR, and 1 in DIRECT.

#include "headers.p4"

control Route(in config_t self, in name_t dst, in bit<4> flags, in bool entering,
              in route_t route, in bit<16> route_len, inout way_t way) {
    bit<16> draw = 0;
    name_t  heading = 0;

    action detour(name_t router) {
        way.mode = MODE_DETOUR;
        way.landmark = router;
    }

    // The routers within k hops, this one among them, numbered from 0.
    table intermediates {
        key = { draw: exact; }
        actions = { detour; NoAction; }
        size = 4096;
    }

    action forward(port_t port) {
        way.port = port;
    }

    // The next hop to every router and host.
    table routes {
        key = { heading: exact; }
        actions = { forward; NoAction; }
        size = 8192;
    }

    apply {
        bool randomized = self.randomized == 1;
        if (randomized && entering) {
            random(draw, 0, self.intermediates - 1);
            if (intermediates.apply().miss) {
                return;
            }
        }
        if (randomized && way.mode == MODE_DETOUR && way.landmark == self.me) {
            way.mode = MODE_DIRECT;  // b := 1
        }

        heading = dst;
        way.cause = CAUSE_TABLE;
        if (randomized && way.mode == MODE_DETOUR) {
            heading = way.landmark;
            way.cause = (bit<8>) MODE_DETOUR;
        }
        routes.apply();
    }
}

#include "pipeline.p4"
