// The daemon's interface, from opening its device until it has its addresses.
import { setImmediate } from 'node:timers/promises';
import { type Driver, type InterfaceInfo, packet, type Stack, tap } from '../../index.js';
import { isIpv6, isLinkLocal, type Prefix } from '../../stack/net/address.js';
import { formatAddress, formatPrefix, parsePrefix } from '../../stack/net/address-text.js';
import { type Method, METHODS, ofFamily } from './addresses.js';
import type { Daemon } from './context.js';
import type { Settings } from './settings.js';

const FIRST_REMINDER_MS = 15_000;
const REMINDER_MS = 300_000;
const AWAITED: Record<Method, string> = { dhcp: 'a DHCP server', slaac: 'a router advert with a /64 prefix' };

/** The network may take any time to give addresses. The daemon is not to spend that as root, or deaf to its commands. */
export function attach(stack: Stack, settings: Settings): Record<'opened' | 'usable', Promise<InterfaceInfo>> {
  const { addresses, methods, gateways, mac } = settings;
  const address = [...addresses.map(formatPrefix), ...methods];
  const gateway = gateways.length === 0 ? undefined : gateways.map(formatAddress);
  const driver = driverFor(settings);
  let opening: ReturnType<Driver['open']> | undefined;
  const usable = stack.attach({ open: (port) => (opening = driver.open(port)) }, { address, gateway, mac });
  const onceOpen = async (): Promise<InterfaceInfo> => {
    const device = await opening;
    await setImmediate();
    return stack.interfaces().find(({ name }) => name === device?.name) ?? usable;
  };
  return { usable, opened: methods.length === 0 ? usable : Promise.race([usable, onceOpen()]) };
}

function driverFor({ driver, name, mtu, offload, hostAddresses }: Settings): Driver {
  if (driver === 'packet') return packet({ name, mtu, offload });
  return tap({ name, mtu, offload, hostAddress: hostAddresses.map(formatPrefix) });
}

/** Logs the addresses that come and go, and says now and then what the network has yet to give. */
export function followAddresses({ stack, logger }: Daemon, settings: Settings, name: string): void {
  if (settings.methods.length === 0) return;
  const report = (level: 'info' | 'warn', nextMs: number): void => {
    const link = stack.interfaces().find((each) => each.name === name);
    if (link === undefined) return;
    const given = givenByNetwork(link, settings);
    for (const method of settings.methods.filter((each) => ofFamily(given, METHODS[each]).length === 0)) {
      const message = `${level === 'warn' ? 'still ' : ''}waiting for ${AWAITED[method]} on ${name}`;
      logger[level]({ interface: name, method }, message);
    }
    setTimeout(report, nextMs, 'warn', REMINDER_MS).unref();
  };
  report('info', FIRST_REMINDER_MS);
  stack.on('address', ({ change, ...fields }) => logger.info(fields, `address ${change}`));
}

export function givenByNetwork({ addresses }: InterfaceInfo, settings: Settings): Prefix[] {
  const fixed = settings.addresses.map(formatPrefix);
  const others = addresses.filter((text) => !fixed.includes(text)).map((text) => parsePrefix(text, 'address'));
  return others.filter(({ address }) => !isIpv6(address) || !isLinkLocal(address));
}
