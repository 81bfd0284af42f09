// The entry point `tapstack/sim`.
export type { HostOptions, InterfaceOptions } from './host-options.js';
export type { LinkOptions } from './link-options.js';
export type { LinkStatistics } from './link.js';
export { Network, type NetworkOptions } from './network.js';
