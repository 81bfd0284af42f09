// Where each of a guest's flows and lookups goes: the policy, the program's hooks, and what this guest has been told.
import { Duplex } from 'node:stream';
import type { Host } from '../drivers/host/host.js';
import { codedError } from '../stack/core/errors.js';
import { NOERROR } from '../stack/dns/message.js';
import { formatAddress, parseAddress } from '../stack/net/address-text.js';
import { type Address, isIpv6 } from '../stack/net/address.js';
import type { Settings } from './options.js';
import { isOnGuestNetwork, subnetLike } from './plan.js';
import type { Interceptions } from './policy/interceptions.js';
import type { LearnedNames } from './policy/learned-names.js';
import { CLOSED, denialOf, judgeFlow, judgeLookup, type Ruling } from './policy/policy.js';
import type { Destination } from './policy/rules.js';
import type { FlowRequest } from './records.js';
import type { Flow, Way } from './relay/flow.js';
import { addressQuery, buildAnswer, findAddresses, TYPE_A, TYPE_AAAA } from './services/dns-message.js';
import type { Lookup } from './services/dns.js';
import type { Resolver } from './services/upstream.js';

/** What the guests of one gateway have in common. */
export interface Shared {
  readonly settings: Settings;
  readonly host: Host;
  readonly interceptions: Interceptions;
  readonly resolve: Resolver;
}

const LOOPBACKS = ['127.0.0.1', '::1'].map((text) => parseAddress(text, 'address'));
const INTERCEPTED: Ruling = { allowed: true, reason: 'intercepted', final: false };
const NEVER_ABORTED = new AbortController().signal;

export class GuestRouter {
  constructor(
    private readonly shared: Shared,
    private readonly learned: LearnedNames,
    private readonly accept: Extract<Way, { to: 'server' }>['accept'],
  ) {}

  route(flow: Flow): Way | null | Promise<Way | null> {
    if (isOnGuestNetwork(flow.address)) return this.withinGuestNetwork(flow);
    const { interceptions } = this.shared;
    const madeUpFor = interceptions.nameOf(flow.address);
    const destination = this.destinationOf(flow, madeUpFor);
    if (madeUpFor === null || interceptions.serverFor(destination) !== null) return this.admit(flow, destination);
    return this.toRealHost(flow, destination, madeUpFor);
  }

  /** Null if it is denied. The addresses of an answer are learned before the guest has them. */
  readonly answer = async (lookup: Lookup): Promise<Buffer | null> => {
    const { settings, interceptions, resolve } = this.shared;
    const { query } = lookup;
    const ruling = judgeLookup(settings.policy, query.name);
    const madeUp = ruling.rule !== undefined && !ruling.allowed ? null : interceptions.addressOf(query.name);
    if (!record(lookup, madeUp === null ? ruling : INTERCEPTED)) return null;
    if (madeUp !== null) return buildAnswer(query, NOERROR, [madeUp]);
    lookup.usesHost = true;
    const answer = await resolve(query, lookup.overTcp, lookup.cancellation.signal);
    const { aliases, addresses } = findAddresses(answer);
    for (const { address, ttl } of addresses) this.learned.learn(address, query.name, aliases, ttl);
    return answer;
  };

  private destinationOf(flow: Flow, madeUpFor: string | null): Destination {
    const answers = this.learned.answersFor(flow.address);
    const names = madeUpFor === null ? answers.map(({ name }) => name) : [madeUpFor];
    flow.name = names[0] ?? null;
    const protocol = flow.protocol as Destination['protocol'];
    return {
      protocol,
      address: flow.address,
      port: flow.port,
      names,
      aliases: answers.flatMap(({ aliases }) => aliases),
    };
  }

  /** The only way to the host's loopback. TCP tries the other family too, as a client of `localhost` does. */
  private withinGuestNetwork(flow: Flow): Way | null | Promise<Way | null> {
    const { address, protocol, port } = flow;
    const isOpen =
      address === subnetLike(address).gateway && this.shared.settings.hostPorts.has(`${protocol}:${port ?? ''}`);
    const destination = this.destinationOf(flow, null);
    if (!isOpen && this.shared.interceptions.serverFor(destination) !== null) return this.admit(flow, destination);
    if (!record(flow, isOpen ? { allowed: true, reason: 'host port', final: true } : CLOSED)) return null;
    return { to: 'host', addresses: isIpv6(address) ? LOOPBACKS.toReversed() : LOOPBACKS, port: port ?? 0 };
  }

  /** The other ports of an intercepted name are its real host's, whose address the guest has never seen. */
  private async toRealHost(flow: Flow, destination: Destination, name: string): Promise<Way | null> {
    const { settings, resolve } = this.shared;
    if (!record(flow, judgeLookup(settings.policy, name))) return null;
    flow.usesHost = true;
    for (const type of [TYPE_A, TYPE_AAAA]) {
      const { aliases, addresses } = findAddresses(await resolve(addressQuery(name, type), true, NEVER_ABORTED));
      if (addresses[0] !== undefined)
        return this.admit(flow, { ...destination, address: addresses[0].address, aliases });
    }
    throw codedError('ENOTFOUND', `${name} has no address`);
  }

  private admit(flow: Flow, destination: Destination): Way | null | Promise<Way | null> {
    const { decide } = this.shared.settings;
    const ruling = this.judge(destination);
    flow.name = ruling.name ?? flow.name;
    if (decide === undefined || ruling.final) return record(flow, ruling) ? this.wayTo(flow, destination) : null;
    return ask(decide, requestOf(flow, destination.address)).then((decision) => {
      if (flow.ending !== null) return null;
      // The address may have become the host's own meanwhile.
      const now = this.judge(destination);
      const stands = now.final || decision === null || (decision.allowed && now.reason === 'offline');
      return record(flow, stands ? now : decision) ? this.wayTo(flow, destination) : null;
    });
  }

  /** What is intercepted never leaves the process, so it needs no allow rule. */
  private judge(destination: Destination): Ruling {
    const { settings, host, interceptions } = this.shared;
    if (interceptions.serverFor(destination) !== null) return denialOf(settings.policy, destination) ?? INTERCEPTED;
    return judgeFlow(settings.policy, destination, host.localityOf);
  }

  private wayTo(flow: Flow, destination: Destination): Way | Promise<Way> {
    const { settings, interceptions } = this.shared;
    const server = interceptions.serverFor(destination);
    if (server !== null) return { to: 'server', server, accept: this.accept };
    if (settings.dial !== undefined && flow.protocol === 'tcp')
      return dialWith(settings.dial, requestOf(flow, destination.address));
    return { to: 'host', addresses: [destination.address], port: destination.port ?? 0 };
  }
}

/** Says whether the flow is allowed. */
function record(flow: Flow, { allowed, reason }: Ruling): boolean {
  flow.verdict = allowed ? 'allowed' : 'denied';
  flow.reason = reason;
  return allowed;
}

function requestOf({ protocol, port, name }: Flow, address: Address): FlowRequest {
  return { protocol, address: formatAddress(address), port, name };
}

/** Null leaves it to the rules. Whatever is not a verdict denies. */
async function ask(decide: NonNullable<Settings['decide']>, request: FlowRequest): Promise<Ruling | null> {
  try {
    const verdict: unknown = await decide(request);
    if (verdict === undefined) return null;
    const isVerdict = verdict === 'allow' || verdict === 'deny';
    return { allowed: verdict === 'allow', reason: isVerdict ? 'decide' : 'decide gave no verdict', final: true };
  } catch (error) {
    return {
      allowed: false,
      reason: `decide failed${error instanceof Error ? `: ${error.message}` : ''}`,
      final: true,
    };
  }
}

async function dialWith(dial: NonNullable<Settings['dial']>, request: FlowRequest): Promise<Way> {
  const duplex: unknown = await dial(request);
  if (!(duplex instanceof Duplex)) throw codedError('ERR_INVALID_RETURN_VALUE', 'dial must give a Duplex', TypeError);
  // An error may come before the flow listens.
  return { to: 'stream', duplex: duplex.on('error', () => undefined) };
}
