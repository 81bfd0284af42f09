// The entry point `tapstack/gateway`.
export { stream, type StreamOptions } from '../drivers/stream.js';
export { Gateway } from './gateway.js';
export type { GatewayOptions } from './options.js';
export type { FlowRecord, FlowRequest } from './records.js';
