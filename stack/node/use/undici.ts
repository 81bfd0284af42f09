// fetch, and the undici package. Their sockets are Node's; it is their pools that must be kept apart.
import { subscribe } from 'node:diagnostics_channel';
import type net from 'node:net';
import { codedError } from '../../core/errors.js';
import type { Context } from '../context.js';
import { patch, patchInUse } from './patch.js';
import { contextInUse } from './scope.js';

interface Agent {
  closed: boolean;
  destroyed: boolean;
  dispatch(...args: unknown[]): unknown;
  close(callback: () => void): void;
  destroy(error: null, callback: () => void): void;
}

type AgentClass = (new (options: object) => Agent) & { prototype: Agent };

/** Where every copy of undici keeps the agent that fetch uses. */
const GLOBAL_DISPATCHERS = [1, 2].map((version) => Symbol.for(`undici.globalDispatcher.${version}`));

const patchedClasses = new WeakSet<AgentClass>();
const twinsOf = new WeakMap<Agent, Map<Context, Agent>>();
/** The twins, and the agents that must have none. */
const single = new WeakSet<Agent>();

export function patchFetch(): void {
  if (undiciIsUnloaded()) loadNodesUndici();
  for (const symbol of GLOBAL_DISPATCHERS) {
    patchAgentClass((Reflect.get(globalThis, symbol) as object | undefined)?.constructor);
  }
}

/** Within `use`, an Agent hands its requests to a twin with the same options, one for each stack. */
export function patchAgentClass(candidate: object | undefined): void {
  const kind = candidate as AgentClass | undefined;
  if (kind?.name !== 'Agent' || patchedClasses.has(kind)) return;
  patchedClasses.add(kind);
  patchInUse(kind.prototype, 'dispatch', (context, { self, args, proceed }) =>
    single.has(self) || self.closed || self.destroyed ? proceed() : twinOf(kind, self, context).dispatch(...args),
  );
  patch(kind.prototype, 'close', ({ self, proceed }) => {
    for (const twin of takeTwins(self)) twin.close(ignore);
    return proceed();
  });
  patch(kind.prototype, 'destroy', ({ self, proceed }) => {
    for (const twin of takeTwins(self)) twin.destroy(null, ignore);
    return proceed();
  });
}

/** A MockAgent keeps its mocks in the pools of an Agent, and a twin of that would lack them. */
export function patchMockAgentClass(kind: object): void {
  patchInUse((kind as AgentClass).prototype, 'dispatch', (_context, { self, proceed }) => {
    single.add((fieldOf(self, 'agent') ?? self) as Agent);
    return proceed();
  });
}

/** Any other pool of undici's fails a request rather than send it over a connection that another stack has made. */
export function guardUndiciPools(): void {
  const madeIn = new WeakMap<object, Context | undefined>();
  subscribe('undici:request:create', (message) => madeIn.set((message as { request: object }).request, contextInUse()));
  subscribe('undici:client:connected', (message) => madeIn.set((message as { socket: object }).socket, contextInUse()));
  subscribe('undici:client:sendHeaders', (message) => {
    const { request, socket } = message as { request: object; socket: net.Socket };
    // A Unix socket has no address.
    if (madeIn.get(request) === madeIn.get(socket) || socket.remoteAddress === undefined) return;
    socket.destroy(codedError('EPERM', 'this pooled connection was not made on the stack that is in use'));
  });
}

function undiciIsUnloaded(): boolean {
  return !GLOBAL_DISPATCHERS.some((symbol) => symbol in globalThis);
}

/** Node 20's starts to compile its parser on other threads as it loads, and virtual time would run on meanwhile. */
function loadNodesUndici(): void {
  const wasm = Reflect.get(globalThis, 'WebAssembly') as { compile: unknown; Module: new (code: unknown) => object };
  const { compile } = wasm;
  wasm.compile = (code: unknown) => new Promise((resolve) => resolve(new wasm.Module(code)));
  try {
    Reflect.get(globalThis, 'Response');
  } finally {
    wasm.compile = compile;
  }
}

function twinOf(kind: AgentClass, agent: Agent, context: Context): Agent {
  const byStack = twinsOf.get(agent) ?? new Map<Context, Agent>();
  let twin = byStack.get(context);
  if (twin === undefined) {
    for (const other of byStack.keys()) if (other.closed) byStack.delete(other);
    twin = new kind({ ...(fieldOf(agent, 'options') as object), factory: fieldOf(agent, 'factory') });
    single.add(twin);
    twinsOf.set(agent, byStack.set(context, twin));
  }
  return twin;
}

function takeTwins(agent: Agent): Agent[] {
  const all = [...(twinsOf.get(agent)?.values() ?? [])];
  twinsOf.delete(agent);
  return all;
}

function fieldOf(agent: Agent, name: string): unknown {
  const symbol = Object.getOwnPropertySymbols(agent).find(({ description }) => description === name);
  return symbol && Reflect.get(agent, symbol);
}

function ignore(): void {
  // The agent that the program knows reports for all.
}
