// The entry point `tapstack`.
export { packet, type PacketOptions } from './drivers/packet.js';
export { tap, type TapOptions } from './drivers/tap.js';
export type { CaptureOptions } from './stack/capture.js';
export type { Logger } from './stack/core/log.js';
export type { Sysctl, SysctlEntry } from './stack/core/sysctl.js';
export type { AttachOptions } from './stack/configuration/plan.js';
export type { RouteOptions } from './stack/configuration/routes.js';
export type { Dns } from './stack/dns/types.js';
export type { PingOptions, PingReply } from './stack/ip/ping.js';
export type { Device, Driver, DriverPort, TransmitResult } from './stack/net/driver.js';
export type { Connector, ConnectorOptions } from './stack/node/agents.js';
export type { Dgram, Net, Raw, RawSocket, Socket } from './stack/node/types.js';
export type { AddressEvent, InterfaceInfo, NeighbourInfo, RouteInfo, SocketInfo, Statistics } from './stack/reports.js';
export { Stack, type StackOptions } from './stack/stack.js';
