// An http.Agent keeps the connections of each stack, and the host's, in pools of their own.
import http from 'node:http';
import type { Context } from '../context.js';
import { patch } from './patch.js';
import { contextInUse, runInContext } from './scope.js';

/** In a request's options, which the agent keeps: it frees and replaces sockets in whatever context it happens to be. */
const ASKED_IN = Symbol('askedIn');

const divided = new WeakSet<http.Agent>();
const numbers = new WeakMap<Context, number>();
let lastNumber = 0;

export function patchHttpAgents(): void {
  const { prototype } = http.Agent;
  patch(prototype, 'addRequest', ({ self, args: [request, options, ...rest], proceed }) => {
    const context = contextInUse();
    if (context !== undefined && !divided.has(self)) dividePools(self);
    return typeof options === 'object' ? proceed([request, { ...options, [ASKED_IN]: context }, ...rest]) : proceed();
  });
  patch(prototype, 'createSocket', ({ args, proceed }) => runInContext(contextOf(args[1]), proceed));
}

/** On the agent itself, since its class may have a `getName` of its own. */
function dividePools(agent: http.Agent): void {
  divided.add(agent);
  patch(agent, 'getName', ({ args, proceed }) => {
    const context = contextOf(args[0]);
    return context === undefined ? proceed() : `${proceed() as string}:stack${numberOf(context)}`;
  });
}

function contextOf(options: unknown): Context | undefined {
  const isMarked = typeof options === 'object' && options !== null && ASKED_IN in options;
  return isMarked ? (options[ASKED_IN] as Context | undefined) : contextInUse();
}

function numberOf(context: Context): number {
  if (!numbers.has(context)) numbers.set(context, ++lastNumber);
  return numbers.get(context) ?? 0;
}
