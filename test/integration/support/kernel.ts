import { sh } from './processes.js';

/** Sets a tunable below `net` of the test's namespace. In a container /proc/sys is read-only, but may be mounted again. */
export function setKernel(name: string, value: number | string) {
  const script = `mount -o remount,bind,rw /proc/sys 2>/dev/null; echo ${value} >/proc/sys/net/${name}`;
  return sh(`unshare --mount sh -c '${script}'`);
}
