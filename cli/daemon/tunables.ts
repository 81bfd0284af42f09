import type { Logger, Sysctl } from '../../index.js';
import { checkTyped, usageFailure } from '../failure.js';
import { parseAssignment } from '../values.js';

const PREFIX = 'TAPSTACK_';

export function variableOf(name: string): string {
  return PREFIX + name.toUpperCase().replaceAll('.', '_');
}

/** Gives tunables their first values: from the environment, and then from --sysctl. */
export function applyTunables(sysctl: Sysctl, environment: NodeJS.ProcessEnv, assignments: string[]): void {
  const values = new Map<string, { value: string; source: string }>();
  const names = sysctl.list().map(({ name }) => name);
  for (const [variable, value = ''] of Object.entries(environment)) {
    const name = nameOf(variable, names);
    if (name !== undefined) values.set(name, { value, source: variable });
  }
  for (const { name, value } of assignments.map(parseAssignment)) {
    if (value === undefined) throw usageFailure(`--sysctl must be NAME=VALUE, like net.inet.ip.ttl=32, not '${name}'`);
    values.set(name, { value, source: '--sysctl' });
  }
  for (const [name, { value, source }] of values) checkTyped(() => sysctl.check(name, value), `${source}: `);
  for (const [name, { value }] of values) sysctl.set(name, value);
}

/**
 * A misspelt variable under one of the tree's roots gets a name too, for sysctl to refuse. Other variables with our
 * prefix may be another program's, so they only draw a warning.
 */
function nameOf(variable: string, names: string[]): string | undefined {
  if (!variable.startsWith(PREFIX)) return undefined;
  const known = names.find((name) => variableOf(name) === variable);
  if (known !== undefined) return known;
  const guess = variable.slice(PREFIX.length).toLowerCase().replaceAll('_', '.');
  const root = guess.slice(0, guess.indexOf('.') + 1);
  return root !== '' && names.some((name) => name.startsWith(root)) ? guess : undefined;
}

/** `flags` are the command's own, such as `--mtu`, which people take for variables too. */
export function warnOfIgnoredVariables(
  logger: Logger,
  sysctl: Sysctl,
  environment: NodeJS.ProcessEnv,
  flags: readonly string[],
): void {
  const names = sysctl.list().map(({ name }) => name);
  for (const [variable, value = ''] of Object.entries(environment)) {
    const capitals = variable.toUpperCase();
    if (!capitals.startsWith(PREFIX) || nameOf(variable, names) !== undefined || isExpected(variable, value)) continue;
    const flag = `--${capitals.slice(PREFIX.length).toLowerCase().replaceAll('_', '-')}`;
    const advice = flags.includes(flag) ? `use ${flag}` : 'only tunables are read, as in TAPSTACK_NET_INET_IP_TTL';
    logger.warn({ variable }, `${variable} is ignored: ${advice}`);
  }
}

/** The systemd unit's, and those that Kubernetes sets for each service whose name begins with ours. */
function isExpected(variable: string, value: string): boolean {
  return /^TAPSTACK_OPTIONS$|_SERVICE_(HOST|PORT)|_PORT_\d+_/.test(variable) || /^(tcp|udp|sctp):\/\//.test(value);
}
