// `Date` and `performance.now` on a virtual clock.

/** Fixed, so that a run repeats. Not 1970, since programs take a time of 0 for "never". */
const EPOCH = Date.UTC(2025, 0, 1);
const MINUTE_MS = 60_000;

/** `virtualNow` gives undefined where real time applies. Returns the function that puts everything back. */
export function replaceClocks(virtualNow: () => number | undefined): () => void {
  const RealDate = Date;
  const realDateNow = Date.now;
  const realPerformanceNow = performance.now.bind(performance);
  const now = (): number => {
    const ms = virtualNow();
    return ms === undefined ? realDateNow() : EPOCH + Math.floor(ms);
  };
  const VirtualDate = new Proxy(RealDate, {
    apply: () => new RealDate(now()).toString(),
    construct: (_target, args, kind) => Reflect.construct(RealDate, args.length > 0 ? args : [now()], kind) as Date,
  });
  // The Date header comes from a `Date` that Node has kept to itself.
  const forDateHeader = <T>(method: (this: Date) => T) =>
    function (this: Date): T {
      const isRecent = Math.abs(realDateNow() - this.getTime()) < MINUTE_MS;
      return method.call(isRecent && isCalledByHttp() ? new RealDate(now()) : this);
    };
  const restorers = [
    ...(['toUTCString', 'getMilliseconds'] as const).map((name) =>
      replace(RealDate.prototype, name, forDateHeader<unknown>(Reflect.get(RealDate.prototype, name))),
    ),
    replace(globalThis, 'Date', VirtualDate),
    replace(RealDate, 'now', now),
    replace(RealDate.prototype, 'constructor', VirtualDate),
    replace(performance, 'now', () => virtualNow() ?? realPerformanceNow()),
    replace(performance, 'timeOrigin', EPOCH),
  ];
  return () => restorers.forEach((restore) => restore());
}

function isCalledByHttp(): boolean {
  return new Error().stack?.includes('(node:internal/http:') === true;
}

function replace(holder: object, name: string, value: unknown): () => void {
  const before = Object.getOwnPropertyDescriptor(holder, name);
  Object.defineProperty(holder, name, { value, writable: true, configurable: true });
  return () => (before ? Object.defineProperty(holder, name, before) : Reflect.deleteProperty(holder, name));
}
