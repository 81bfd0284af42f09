// The stack's reports as tables, for netstat and the status page alike.
import type { FlowReport } from '../../gateway/records.js';
import type { InterfaceInfo, NeighbourInfo, RouteInfo, SocketInfo, Statistics } from '../../index.js';
import { type Table, tableOf } from './table.js';

function endpoint(address: string | null, port: number | null): string {
  const host = address === null || address === '0.0.0.0' ? '*' : address;
  return `${host.includes(':') ? `[${host}]` : host}:${port ?? '*'}`;
}

export function socketTable(sockets: SocketInfo[]): Table {
  return tableOf(sockets, {
    Proto: (each) => each.protocol,
    'Recv-Q': (each) => each.receiveQueue,
    'Send-Q': (each) => each.sendQueue,
    'Local Address': (each) => endpoint(each.localAddress, each.localPort),
    'Foreign Address': (each) => endpoint(each.remoteAddress, each.remotePort),
    State: (each) => each.state,
    'RTT(ms)': ({ tcp }) => (typeof tcp?.rttMs === 'number' ? Number(tcp.rttMs.toFixed(2)) : null),
    Cwnd: ({ tcp }) => (tcp === null ? null : Math.round(tcp.cwnd)),
  });
}

export function flowTable(flows: FlowReport[]): Table {
  return tableOf(flows, {
    Proto: (each) => each.protocol,
    Address: (each) => (each.port === null ? each.address : endpoint(each.address, each.port)),
    Name: (each) => each.name,
    State: (each) => (each.open ? 'open' : 'ended'),
    Verdict: (each) => each.verdict,
    Sent: (each) => each.bytesSent,
    Received: (each) => each.bytesReceived,
    Reason: (each) => each.reason,
  });
}

export function linkTable(interfaces: InterfaceInfo[]): Table {
  return tableOf(interfaces, {
    Name: (each) => each.name,
    MTU: (each) => each.mtu,
    Address: (each) => each.addresses.join(',') || null,
    MAC: (each) => each.mac,
    Flags: (each) => each.flags.join(',') || null,
    Hwassist: (each) => each.hwassist.join(',') || null,
  });
}

/** Null if no interface uses DHCP. */
export function leaseTable(interfaces: InterfaceInfo[]): Table | null {
  const clients = interfaces.flatMap(({ name, dhcp }) => (dhcp === undefined ? [] : { name, ...dhcp }));
  if (clients.length === 0) return null;
  return tableOf(clients, {
    Name: (each) => each.name,
    DHCP: (each) => each.state,
    Lease: ({ lease }) => lease?.address ?? null,
    Server: ({ lease }) => lease?.server ?? null,
    'Expires in': ({ lease }) => lease && (lease.expiresInMs === null ? 'never' : formatDuration(lease.expiresInMs)),
    Routers: ({ lease }) => lease?.routers.join(',') || null,
    'Name servers': ({ lease }) => lease?.nameServers.join(',') || null,
    Search: ({ lease }) => lease?.search.join(',') || null,
  });
}

export function formatDuration(ms: number): string {
  const days = Math.floor(ms / 86_400_000);
  return `${days > 0 ? `${days} d ` : ''}${new Date(Math.max(ms, 0)).toISOString().slice(11, 19)}`;
}

export function trafficTable(interfaces: InterfaceInfo[]): Table {
  return tableOf(interfaces, {
    Name: (each) => each.name,
    Ipkts: ({ counters }) => counters.ifi_ipackets,
    Ibytes: ({ counters }) => counters.ifi_ibytes,
    Ierrs: ({ counters }) => counters.ifi_ierrors,
    Idrop: ({ counters }) => counters.ifi_iqdrops,
    Opkts: ({ counters }) => counters.ifi_opackets,
    Obytes: ({ counters }) => counters.ifi_obytes,
    Oerrs: ({ counters }) => counters.ifi_oerrors,
    Odrop: ({ counters }) => counters.ifi_oqdrops,
  });
}

export function routeTable(routes: RouteInfo[]): Table {
  return tableOf(routes, {
    Destination: (each) => each.destination,
    Gateway: (each) => each.gateway,
    Interface: (each) => each.interface,
  });
}

export function neighbourTable(neighbours: NeighbourInfo[]): Table {
  return tableOf(neighbours, {
    Address: (each) => each.address,
    MAC: (each) => each.mac ?? '(incomplete)',
    Interface: (each) => each.interface,
    'Age(s)': ({ ageMs }) => (ageMs === null ? null : Math.floor(ageMs / 1000)),
  });
}

export function poolTable({ pools }: Statistics['mbuf']): Table {
  return tableOf(pools, {
    Pool: (each) => each.name,
    Size: (each) => each.size,
    'In use': (each) => each.inUse,
    Allocated: (each) => each.allocated,
    Limit: (each) => each.limit,
    Requests: (each) => each.requests,
    Failures: (each) => each.failures,
  });
}
