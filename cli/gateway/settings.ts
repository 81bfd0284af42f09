import { type GatewayOptions, readOptions, type Settings } from '../../gateway/options.js';
import { checkSocketPath } from '../control/places.js';
import { checkTyped } from '../failure.js';
import { readLogLevel } from '../values.js';

export interface GatewayFlags extends Omit<GatewayOptions, 'sysctl'> {
  netns?: string;
  listen?: string;
  readyFd?: string;
  control?: string;
  sysctl?: string[];
  logLevel: string;
}

/** Checks what `run` and `gateway` share. The capture, the tunables and the log are left to the command line's own code. */
export function readSettings(flags: GatewayFlags): Settings {
  const { allow, deny, offline, rules, hostPort, publish, dns, delay, loss, rate, logFlows, mtu, ipv6 } = flags;
  const options = { allow, deny, offline, rules, hostPort, publish, dns, delay, loss, rate, logFlows, mtu, ipv6 };
  const flagOf = (name: string): string => `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
  if (flags.control !== undefined) checkSocketPath(flags.control);
  return { ...checkTyped(() => readOptions(options, flagOf)), logLevel: readLogLevel(flags.logLevel) };
}
