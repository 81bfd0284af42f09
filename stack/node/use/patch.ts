import type { Context } from '../context.js';
import { contextInUse } from './scope.js';

export type Method<This> = (this: This, ...args: unknown[]) => unknown;

/** One call of a patched method. */
export interface Call<This> {
  self: This;
  args: unknown[];
  /** Calls what the patch replaced, by default with the same arguments. */
  proceed: (args?: unknown[]) => unknown;
}

/** Replaces a method, if this version of Node has it. The new one keeps the old one's name and its promisified form. */
export function patch<This extends object>(holder: This, name: string, around: (call: Call<This>) => unknown): void {
  const original: unknown = Reflect.get(holder, name);
  if (typeof original !== 'function') return;
  const patched: Method<This> = function (...args) {
    return around({ self: this, args, proceed: (given = args) => Reflect.apply(original, this, given) as unknown });
  };
  for (const key of ['name', 'length', ...Object.getOwnPropertySymbols(original)]) {
    Object.defineProperty(patched, key, { value: Reflect.get(original, key), configurable: true });
  }
  Reflect.set(holder, name, patched);
}

/** A patch that applies only within `use`. */
export function patchInUse<This extends object>(
  holder: This,
  name: string,
  around: (context: Context, call: Call<This>) => unknown,
): void {
  patch(holder, name, (call) => {
    const context = contextInUse();
    return context === undefined ? call.proceed() : around(context, call);
  });
}
