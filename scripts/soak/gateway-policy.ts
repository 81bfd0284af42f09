// Random policies, and what each permits by a second reading of docs/gateway.md that shares no code with the gateway.
import { BlockList, isIPv6 } from 'node:net';
import type { GatewayOptions } from '../../gateway/index.js';
import type { Dice } from './dice.js';
import { type Dial, OWN_ADDRESSES, PORTS, ZONE } from './outside.js';

const PREFIXES = [
  '198.51.100.2',
  '198.51.100.0/24',
  '0.0.0.0/0',
  '::/0',
  '2001:db8::/48',
  '192.168.0.0/16',
  '192.168.1.5',
  '169.254.7.7',
  '127.0.0.1',
];
const NAMES = [...Object.keys(ZONE), '*.web.example', '*.example'];

function holds(prefixes: string[], address: string): boolean {
  const family = isIPv6(address) ? 'ipv6' : 'ipv4';
  const list = new BlockList();
  for (const [start = '', length = family === 'ipv6' ? 128 : 32] of prefixes.map((each) => each.split('/'))) {
    if (isIPv6(start) === isIPv6(address)) list.addSubnet(start, Number(length), family);
  }
  return list.check(address, family);
}

const NEVER = [
  '0.0.0.0/8',
  '127.0.0.0/8',
  '224.0.0.0/4',
  '255.255.255.255',
  '10.0.2.0/24',
  '::/96',
  '::ffff:0:0/96',
  'ff00::/8',
  'fd00::/64',
  '64:ff9b::7f00:0/104',
];
const CLOSED = [...OWN_ADDRESSES, '169.254.0.0/16', 'fe80::/10'];
const PRIVATE = ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', '100.64.0.0/10', 'fc00::/7'];

interface Rule {
  readonly target: string;
  readonly protocol?: string;
  readonly port?: number;
}

const namesIt = ({ target }: Rule, name: string): boolean =>
  target.startsWith('*') ? name.endsWith(target.slice(1)) : target === name;
const hasService = (rule: Rule, { protocol, port }: Dial): boolean =>
  (rule.protocol ?? protocol) === protocol && (rule.port ?? port) === port;
const hasAddress = ({ target }: Rule, address: string): boolean =>
  PREFIXES.includes(target) && holds([target], address);

function addressesOf(name: string): string[] {
  return ZONE[name]?.flatMap((data) => (data.startsWith('>') ? addressesOf(data.slice(1)) : data)) ?? [];
}

export class DrawnPolicy {
  private readonly allow: Rule[] | null;
  private readonly deny: Rule[];
  private readonly offline: boolean;
  private readonly hasHostPort: boolean;

  constructor(dice: Dice) {
    const drawRule = (): Rule => {
      const targets = dice.pick(PREFIXES, NAMES);
      const service = dice.some(0.3, {
        protocol: dice.pick('tcp', 'udp'),
        port: dice.pick(PORTS.echo, PORTS.otherEcho),
      });
      return { target: targets[dice.below(targets.length)] ?? '', ...service };
    };
    this.allow = dice.chance(0.6) ? Array.from({ length: dice.below(8) }, drawRule) : null;
    this.deny = Array.from({ length: dice.below(3) }, drawRule);
    this.offline = dice.chance(0.05);
    this.hasHostPort = dice.chance(0.3);
  }

  get options(): GatewayOptions {
    const write = ({ target, protocol, port }: Rule): string =>
      [protocol, target.includes(':') ? `[${target}]` : target, port].filter((part) => part !== undefined).join(':');
    return {
      allow: this.allow?.map(write),
      deny: this.deny.map(write),
      offline: this.offline,
      hostPort: this.hasHostPort ? PORTS.echo : [],
    };
  }

  mayLookUp(name: string): boolean {
    const isDenied = this.deny.some(
      (rule) => namesIt(rule, name) && rule.protocol === undefined && rule.port === undefined,
    );
    return !this.offline && !isDenied && (this.allow?.some((rule) => namesIt(rule, name)) ?? true);
  }

  isHostPort({ protocol, address, port }: Dial, addresses: string[]): boolean {
    return this.hasHostPort && protocol === 'tcp' && port === PORTS.echo && addresses.includes(address);
  }

  /** `asked` are the names that the guest has had answers for. */
  mayDial(dial: Dial, asked: readonly string[]): boolean {
    const { address } = dial;
    if (this.offline || holds(NEVER, address)) return false;
    const names = asked.filter((name) => addressesOf(name).includes(address));
    const aliases = names
      .flatMap((name) => ZONE[name]?.filter((data) => data.startsWith('>')) ?? [])
      .map((data) => data.slice(1));
    const isDenying = (rule: Rule): boolean =>
      hasAddress(rule, address) || [...names, ...aliases].some((name) => namesIt(rule, name));
    if (this.deny.some((rule) => hasService(rule, dial) && isDenying(rule))) return false;
    const allowing = this.allow?.filter((rule) => hasService(rule, dial));
    if (holds(CLOSED, address)) return allowing?.some(({ target }) => target === address) ?? false;
    const isNamed = (rule: Rule): boolean => !holds(PRIVATE, address) && names.some((name) => namesIt(rule, name));
    return allowing?.some((rule) => hasAddress(rule, address) || isNamed(rule)) ?? true;
  }
}
