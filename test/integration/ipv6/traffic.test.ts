// Linux's own tools against the daemon, over IPv6.
import { beforeAll, describe, expect, test } from 'vitest';
import { ask } from '../cli/support.js';
import { run, sh, waitFor } from '../support/index.js';
import { kernelCounters } from '../support/router.js';
import { type Client, download, type Payload, ping, randomPayload, udpEcho, upload } from '../support/transfers.js';
import { addIpv6Client, CLIENT_IPV6, STACK_IPV6, startIpv6Daemon } from './support.js';

/** Around a full packet and two fragments, and the largest datagram. */
const UDP_SIZES = [0, 1, 1451, 1452, 1453, 2888, 2889, 8192, 65_507, 65_527];
const NO_ERRORS = {
  Ip6InHdrErrors: 0,
  Ip6ReasmFails: 0,
  Icmp6InCsumErrors: 0,
  Udp6InCsumErrors: 0,
  TcpInCsumErrors: 0,
};

let payload: Payload;
beforeAll(() => {
  payload = randomPayload(8 * 1024 * 1024);
});

const serve = (...flags: string[]) => startIpv6Daemon(['--test-services', '--serve', payload.folder, ...flags]);

async function expectWholeTransfers(client: Client) {
  expect((await download(client, STACK_IPV6)).digest, 'down').toBe(payload.digest);
  expect((await upload(client, payload, STACK_IPV6)).digest, 'up').toBe(payload.digest);
}

describe.each([
  { offloads: 'on', flags: [] },
  { offloads: 'off', flags: ['--no-offload'] },
])('with offloads $offloads', ({ offloads, flags }) => {
  test('the host, and a client behind a router that checks every checksum, ping, echo UDP and move files', async () => {
    await serve(...flags);
    const client = await addIpv6Client();
    for (const each of [{ run }, client]) {
      expect(await ping(each, 56, STACK_IPV6)).toBe(3);
      expect(await ping(each, 65_000, STACK_IPV6)).toBe(3);
      expect(await udpEcho(each, UDP_SIZES, STACK_IPV6)).toEqual(UDP_SIZES);
      await expectWholeTransfers(each);
    }
    expect(await kernelCounters(client)).toMatchObject(NO_ERRORS);
    const { counters, hwassist } = (await ask('interfaces')).at(-1);
    const on = offloads === 'on';
    expect(hwassist.filter((flag) => flag.includes('IP6')).sort()).toEqual(
      on ? ['CSUM_IP6_TCP', 'CSUM_IP6_TSO', 'CSUM_IP6_UDP'] : [],
    );
    expect({ in: counters.ifi_ilarge > 0, out: counters.ifi_olarge > 0 }).toEqual({ in: on, out: on });
    expect(counters).toMatchObject({ ifi_ierrors: 0, ifi_oerrors: 0 });
  });
});

describe('a narrow link further on is discovered', () => {
  const tooBigs = async () => Number(/Icmp6OutPktTooBigs\s+(\d+)/.exec((await sh('cat /proc/net/snmp6')).stdout)![1]);

  test('by TCP', async () => {
    await serve();
    const client = await addIpv6Client('tap0', 1280);
    const before = await tooBigs();
    await expectWholeTransfers(client);
    expect(await tooBigs()).toBeGreaterThan(before);
    expect(await kernelCounters(client)).toMatchObject(NO_ERRORS);
  });

  test('by a ping, and the next is cut into fragments that fit', async () => {
    await serve();
    const client = await addIpv6Client('tap0', 1280);
    const pingClient = (size: number) => ask('ping', { address: CLIENT_IPV6, size, timeoutMs: 10_000 });
    const before = await tooBigs();
    void pingClient(1400).catch(() => {});
    await waitFor('the router to refuse', async () => (await tooBigs()) > before);
    await pingClient(8);
    expect(await pingClient(4000)).toMatchObject({ bytes: 4008 });
    expect(await kernelCounters(client)).toMatchObject({ ...NO_ERRORS, Ip6ReasmReqds: 4 });
  });
});
