// SPDX-License-Identifier: BSD-3-Clause
// Forwarding in the kernel, at the ingress of every port. docs/wire-format.md gives the header.
//
// This handles only the plain cases. Whatever else arrives (link frames, first packets, misses,
// anything malformed) goes on untouched to the router's packet sockets, where the same rules in
// Python decide. So no frame is changed until its way is known.
//
// With offloads on, one large frame stands for many TCP segments, and we carry it whole. The kernel
// may check it or cut it up at any interface, for which it needs to know where the IP header is.

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// Ubuntu 22.04 has libbpf 0.5, which knows neither the section "tc" nor this macro.
#define TC_PROGRAM SEC("classifier")
#ifndef barrier_var
#define barrier_var(variable) asm volatile("" : "+r"(variable))
#endif

#define TO_ROUTER TC_ACT_OK
#define ETHERTYPE 0x88B5
#define MAX_ROUTE_BITS 512
#define MAX_ROUTE_BYTES (MAX_ROUTE_BITS / 8)
#define ETHERTYPE_MISSED 0x88B6
#define VLAN_HLEN 4
#define NARROW (1u << 31)  // In a way out: the link must get only finished frames.
#define CONTROL_CLASS 0x00010010
#define RECORD 2

enum { MESSAGE = 0x21, IPV4, IPV6, PROBE, ETHERNET, DISCOVERY };  // Version and kind.
enum { ECHO = 0xC0 };  // The top bits of a probe's id.
enum { DIRECT, RESOLVE, LOOKUP, LANDMARK, LABELS, EXPLICIT, DETOUR };
enum action { FORWARD, DELIVER, PASS_MESSAGE };
enum { SHORTEST, COMPACT, RANDOMIZED };
enum { BY_TABLE = 8, BY_SHORTCUT, DELIVERED };  // Causes; below these, the mode is the cause.

struct header {
	__u8 version_kind;
	__u8 mode_flags;
	__be16 hop_limit, route_bits, cursor;
	__be64 dst, src, landmark;
	__u8 route[MAX_ROUTE_BYTES + 8];  // Room to read four bytes from any cursor.
};
#define FIXED_SIZE __builtin_offsetof(struct header, route)

// The structures below are mirrored in datapath.py.
struct config {
	__be64 me;
	__u64 host_bits;  // Bit n is set if a resident name's first byte is n modulo 64.
	__u32 intermediates;
	__u8 rules, label_width, shortcuts, no_shortcut_flags;
	struct ethhdr ethernet;
};

struct host {
	__u32 ifindex, mtu;
};

struct flow {
	struct header header;
	__u64 used;
};

struct sighting {
	__be64 probe, dst;
	__be16 hop_limit;
	__u8 flags, cause, mode, padding;
	__be16 cursor;
};

struct counters {
	__u64 forwarded, delivered, control_forwarded, control_bytes;
};

struct ends {
	__be32 ifindex;
	__u8 macs[2 * ETH_ALEN];
};

#define MAP(name, kind, key_type, value_type, size, flags) \
	struct {                                               \
		__uint(type, BPF_MAP_TYPE_##kind);                 \
		__type(key, key_type);                             \
		__type(value, value_type);                         \
		__uint(max_entries, size);                         \
		__uint(map_flags, flags);                          \
	} name SEC(".maps")

MAP(config, ARRAY, __u32, struct config, 1, 0);
MAP(routes, HASH, __be64, __u32, 8192, BPF_F_NO_PREALLOC);
MAP(labels, HASH, __u32, __u32, 1024, BPF_F_NO_PREALLOC);
MAP(intermediates, HASH, __u32, __be64, 4096, BPF_F_NO_PREALLOC);
MAP(hosts, HASH, __be64, struct host, 2048, BPF_F_NO_PREALLOC);
MAP(flows, HASH, struct ends, struct flow, 4096, BPF_F_NO_PREALLOC);
MAP(counters, PERCPU_ARRAY, __u32, struct counters, 1, 0);
MAP(finisher, ARRAY, __u32, __u32, 1, 0);
MAP(programs, PROG_ARRAY, __u32, __u32, 3, 0);

struct {
	__uint(type, BPF_MAP_TYPE_QUEUE);
	__type(value, struct sighting);
	__uint(max_entries, 4096);
} sightings SEC(".maps");

static __always_inline __u32 route_bytes(const struct header *h)
{
	return (bpf_ntohs(h->route_bits) + 31) / 32 * 4;
}

static __always_inline void set_mode(struct header *h, __u8 mode)
{
	h->mode_flags = mode << 4 | (h->mode_flags & 15);
}

// The 32 bits of the route that start in the byte where bit `at` is.
static __always_inline __u32 word_at(const struct header *h, __u32 at)
{
	__u64 index = at / 8;

	barrier_var(index);
	const __u8 *bytes = &h->route[index & (MAX_ROUTE_BYTES - 1)];

	return bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
}

static __always_inline __u32 *pop_label(struct header *h, __u32 width)
{
	__u32 cursor = bpf_ntohs(h->cursor), label;

	if (cursor + width > bpf_ntohs(h->route_bits))
		return NULL;
	label = word_at(h, cursor) << cursor % 8 >> (32 - width);
	h->cursor = bpf_htons(cursor + width);
	return bpf_map_lookup_elem(&labels, &label);
}

static __always_inline __u32 *route_compact(struct header *h, const struct config *c, __u8 *cause)
{
	__u8 mode = h->mode_flags >> 4;
	int may_cut = c->shortcuts && mode != EXPLICIT && !(h->mode_flags & c->no_shortcut_flags);
	__u32 *port;

	if ((mode == DIRECT || may_cut) && (port = bpf_map_lookup_elem(&routes, &h->dst))) {
		*cause = mode == DIRECT ? BY_TABLE : BY_SHORTCUT;
		set_mode(h, DIRECT);
		return port;
	}
	if (mode == LANDMARK && h->landmark == c->me)
		set_mode(h, mode = LABELS);
	*cause = mode;
	if (mode == LABELS || mode == EXPLICIT)
		return pop_label(h, c->label_width);
	if (mode >= RESOLVE && mode <= LANDMARK && h->landmark != c->me)
		return bpf_map_lookup_elem(&routes, &h->landmark);
	return NULL;
}

// Edits the header, and returns its way out; or 0.
static __always_inline __u32 route(struct header *h, const struct config *c, __u8 *cause)
{
	int detour = c->rules == RANDOMIZED && h->mode_flags >> 4 == DETOUR;
	__u32 *port;

	if (!h->hop_limit)
		return 0;
	if (c->rules == COMPACT) {
		port = route_compact(h, c, cause);
	} else if (detour && h->landmark != c->me) {
		*cause = DETOUR;
		port = bpf_map_lookup_elem(&routes, &h->landmark);
	} else {
		if (detour)
			set_mode(h, DIRECT);
		*cause = BY_TABLE;
		port = bpf_map_lookup_elem(&routes, &h->dst);
	}
	h->hop_limit = bpf_htons(bpf_ntohs(h->hop_limit) - 1);
	return port ? *port : 0;
}

static __always_inline void count(struct __sk_buff *skb, enum action action)
{
	__u32 zero = 0;
	struct counters *count = bpf_map_lookup_elem(&counters, &zero);

	if (!count)
		return;
	count->forwarded += action == FORWARD;
	count->delivered += action == DELIVER;
	if (action == PASS_MESSAGE) {
		count->control_forwarded += 1;
		count->control_bytes += skb->len;
	}
}

// Writes the Ethernet header of a link between routers. Returns the interface to send to; or 0.
//
// Data for a narrow link first crosses the finisher, a veth pair without offloads, so that the
// kernel cuts it up. Until then, its destination address names the link.
static __always_inline __u32 address(struct __sk_buff *skb, const struct config *c, __u32 way,
				     enum action action)
{
	__u32 zero = 0, ifindex = way & ~NARROW, *detour;

	if (bpf_skb_store_bytes(skb, 0, &c->ethernet, ETH_HLEN, 0))
		return 0;
	count(skb, action);
	if (action == PASS_MESSAGE)
		skb->priority = CONTROL_CLASS;
	if (action == PASS_MESSAGE || !(way & NARROW))
		return ifindex;
	detour = bpf_map_lookup_elem(&finisher, &zero);
	return !detour || bpf_skb_store_bytes(skb, 0, &ifindex, sizeof(ifindex), 0) ? 0 : *detour;
}

// A host's frame is charged to the socket that sent it for as long as it lives, in our queues too.
// That would hold the sender back, as no real network can. A clone belongs to no socket.
static __always_inline int send_clone(struct __sk_buff *skb, __u32 ifindex)
{
	bpf_clone_redirect(skb, ifindex, 0);
	return TC_ACT_STOLEN;
}

// The kernel holds a frame's first VLAN tag outside it. A push moves that one into the frame. A pop
// drops it, takes the next one out, and only then looks at the EtherType afresh.
static __always_inline int push_tag(struct __sk_buff *skb)
{
	return bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), 0);
}

static __always_inline int reread_ethertype(struct __sk_buff *skb)
{
	return push_tag(skb) || push_tag(skb) || bpf_skb_vlan_pop(skb) || bpf_skb_vlan_pop(skb);
}

// Puts our header, and room for an Ethernet header, before a host's frame with at most one tag.
static __always_inline int wrap(struct __sk_buff *skb, const struct header *h)
{
	__u64 size = FIXED_SIZE + route_bytes(h);
	struct {
		__u8 macs[2 * ETH_ALEN];
		__be16 type, tag;
	} tagged = { .type = skb->vlan_proto, .tag = bpf_htons(skb->vlan_tci) };

	if (!skb->vlan_present) {
		if (bpf_skb_change_head(skb, ETH_HLEN + size, 0))
			return -1;
	} else if (bpf_skb_load_bytes(skb, 0, tagged.macs, sizeof(tagged.macs)) || bpf_skb_vlan_pop(skb) ||
		   bpf_skb_change_head(skb, ETH_HLEN + size + VLAN_HLEN, 0) ||
		   bpf_skb_store_bytes(skb, ETH_HLEN + size, &tagged, sizeof(tagged), 0)) {
		return -1;
	}
	barrier_var(size);
	return size < FIXED_SIZE || size > sizeof(*h) || bpf_skb_store_bytes(skb, ETH_HLEN, h, size, 0);
}

// Leaves the host's frame. The kernel removes a header only from what it takes for IP.
static __always_inline int unwrap(struct __sk_buff *skb, __u32 size)
{
	__be16 ip = bpf_htons(ETH_P_IP);
	struct ethhdr inner;

	return bpf_skb_load_bytes(skb, ETH_HLEN + size, &inner, ETH_HLEN) ||
	       bpf_skb_store_bytes(skb, 2 * ETH_ALEN, &ip, sizeof(ip), 0) || reread_ethertype(skb) ||
	       bpf_skb_adjust_room(skb, -(size + ETH_HLEN), BPF_ADJ_ROOM_MAC, BPF_F_ADJ_ROOM_FIXED_GSO) ||
	       bpf_skb_store_bytes(skb, 0, &inner, ETH_HLEN, 0) || (skb->gso_size && reread_ethertype(skb));
}

// Most frames are for no host of ours, and one bit is far cheaper to fetch than a cold hash bucket.
static __always_inline const struct host *find_host(const struct config *c, const __be64 *name)
{
	return c->host_bits >> (*(const __u8 *)name & 63) & 1 ? bpf_map_lookup_elem(&hosts, name) : NULL;
}

// Returns the header's size, or 0 unless it is exactly as a router would write it.
static __always_inline __u32 read_header(struct __sk_buff *skb, struct header *h)
{
	if (skb->protocol != bpf_htons(ETHERTYPE) || skb->vlan_present ||
	    bpf_skb_load_bytes(skb, ETH_HLEN, h, FIXED_SIZE))
		return 0;

	__u32 bits = bpf_ntohs(h->route_bits);
	__u64 size = route_bytes(h);

	barrier_var(size);
	if (h->version_kind < MESSAGE || h->version_kind > DISCOVERY || h->mode_flags >> 4 > DETOUR ||
	    bpf_ntohs(h->cursor) > bits || size > MAX_ROUTE_BYTES)
		return 0;
	if (size >= 4 && bpf_skb_load_bytes(skb, ETH_HLEN + FIXED_SIZE, h->route, size))
		return 0;
	if (bits % 32 && word_at(h, bits & ~31) << bits % 32)
		return 0;
	return FIXED_SIZE + size;
}

// A frame from a tunnel may come with the sum of its bytes, by which the host will check its UDP
// checksum. That sum starts after the Ethernet header.
static __always_inline int update_header(struct __sk_buff *skb, const struct header *h)
{
	return bpf_skb_store_bytes(skb, ETH_HLEN, h, __builtin_offsetof(struct header, dst),
				   BPF_F_RECOMPUTE_CSUM);
}

TC_PROGRAM
int from_router(struct __sk_buff *skb)
{
	struct header h = {};
	__u32 zero = 0, size = read_header(skb, &h), way;
	const struct config *c = bpf_map_lookup_elem(&config, &zero);

	if (!size || !c)
		return TO_ROUTER;

	struct sighting seen = { .dst = h.dst, .hop_limit = h.hop_limit };
	const struct host *host = find_host(c, &h.dst);
	int probe = h.version_kind == PROBE, message = h.version_kind == MESSAGE;

	if (message && (host || h.dst == c->me || h.mode_flags & RECORD))
		return TO_ROUTER;
	seen.flags = h.mode_flags & 15;
	if (probe && bpf_skb_load_bytes(skb, ETH_HLEN + size, &seen.probe, sizeof(seen.probe)))
		return TO_ROUTER;
	if (probe && (host || h.dst == c->me)) {
		if (*(__u8 *)&seen.probe & ECHO)  // The router answers a request, and times a reply.
			return TO_ROUTER;
		seen.cause = DELIVERED;
		return bpf_map_push_elem(&sightings, &seen, 0) ? TO_ROUTER : TC_ACT_STOLEN;
	}
	if (host || h.dst == c->me) {
		int packet = skb->len - ETH_HLEN - size - ETH_HLEN;

		if (!host || !host->ifindex || h.version_kind != ETHERNET || packet <= 20 ||
		    (!skb->gso_size && packet > host->mtu + VLAN_HLEN))
			return TO_ROUTER;
		if (unwrap(skb, size))
			return TC_ACT_SHOT;
		count(skb, DELIVER);
		return bpf_redirect(host->ifindex, 0);
	}
	way = route(&h, c, &seen.cause);
	seen.mode = h.mode_flags >> 4;
	seen.cursor = h.cursor;
	if (!way || (probe && bpf_map_push_elem(&sightings, &seen, 0)))
		return TO_ROUTER;
	// On arrival the kernel took our header for the packet. Wrapping it anew shows it the real one.
	if (skb->gso_size ? unwrap(skb, size) || wrap(skb, &h) : update_header(skb, &h))
		return TC_ACT_SHOT;
	way = address(skb, c, way, message ? PASS_MESSAGE : FORWARD);
	return way ? bpf_redirect(way, 0) : TC_ACT_SHOT;
}

// Whether the router must see a frame, whatever its addresses: ARP and neighbour discovery, and what
// we cannot wrap. Large frames must stay under the 64 kB that a veth takes, and others under 16 kB.
static __always_inline int is_unusual(struct __sk_buff *skb)
{
	const __u8 icmpv6 = 58, solicitation = 135, advertisement = 136;
	__u16 type = bpf_ntohs(skb->protocol);
	__u8 next, icmp;

	if (type == ETH_P_ARP || type == ETH_P_8021Q || type == ETH_P_8021AD ||
	    skb->len > (skb->gso_size ? 65535 - sizeof(struct header) - ETH_HLEN : 15000))
		return 1;
	return type == ETH_P_IPV6 && !bpf_skb_load_bytes(skb, ETH_HLEN + 6, &next, 1) && next == icmpv6 &&
	       !bpf_skb_load_bytes(skb, ETH_HLEN + 40, &icmp, 1) &&
	       (icmp == solicitation || icmp == advertisement);
}

// The router's socket takes one EtherType, so we put that and two spare bytes before the real one.
static __always_inline int missed(struct __sk_buff *skb)
{
	__be16 type = bpf_htons(ETHERTYPE_MISSED);

	if (push_tag(skb) || push_tag(skb) || push_tag(skb) ||
	    bpf_skb_store_bytes(skb, 2 * ETH_ALEN + VLAN_HLEN, &type, sizeof(type), 0) ||
	    bpf_skb_vlan_pop(skb) || bpf_skb_vlan_pop(skb))
		return TC_ACT_SHOT;
	return TO_ROUTER;
}

TC_PROGRAM
int from_host(struct __sk_buff *skb)
{
	struct ends ends = { .ifindex = bpf_htonl(skb->ifindex) };
	__u32 zero = 0, way;
	__u8 cause;
	const struct config *c = bpf_map_lookup_elem(&config, &zero);
	struct flow *flow;

	if (!c || is_unusual(skb) || bpf_skb_load_bytes(skb, 0, ends.macs, sizeof(ends.macs)) ||
	    !(flow = bpf_map_lookup_elem(&flows, &ends)))
		return missed(skb);
	if (!flow->used)
		flow->used = 1;

	struct header h = flow->header;
	const struct host *host = find_host(c, &h.dst);

	if (host) {
		if (!host->ifindex)
			return missed(skb);
		count(skb, DELIVER);
		return send_clone(skb, host->ifindex);
	}
	if (c->rules == RANDOMIZED) {
		__u32 draw = c->intermediates ? bpf_get_prandom_u32() % c->intermediates : 0;
		const __be64 *intermediate = bpf_map_lookup_elem(&intermediates, &draw);

		if (!intermediate)
			return missed(skb);
		h.landmark = *intermediate;
		set_mode(&h, DETOUR);
	}
	if (!(way = route(&h, c, &cause)))
		return missed(skb);
	if (wrap(skb, &h) || !(way = address(skb, c, way, FORWARD)))
		return TC_ACT_SHOT;
	return send_clone(skb, way);
}

TC_PROGRAM
int from_finisher(struct __sk_buff *skb)
{
	__u32 ifindex, broadcast = ~0u;

	if (skb->protocol != bpf_htons(ETHERTYPE) || bpf_skb_load_bytes(skb, 0, &ifindex, sizeof(ifindex)) ||
	    bpf_skb_store_bytes(skb, 0, &broadcast, sizeof(broadcast), 0))
		return TC_ACT_SHOT;
	return bpf_redirect(ifindex, 0);
}

// Filters outlive the process that attached them, but a program array is emptied when its last
// descriptor closes. Going by way of one makes a dead router stop forwarding.
TC_PROGRAM
int router_port(struct __sk_buff *skb)
{
	bpf_tail_call(skb, &programs, 0);
	return TO_ROUTER;
}

TC_PROGRAM
int host_port(struct __sk_buff *skb)
{
	bpf_tail_call(skb, &programs, 1);
	return TO_ROUTER;
}

TC_PROGRAM
int finisher_port(struct __sk_buff *skb)
{
	bpf_tail_call(skb, &programs, 2);
	return TC_ACT_SHOT;
}

char LICENSE[] SEC("license") = "BSD-3-Clause";
