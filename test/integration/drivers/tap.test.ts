import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import { loadLibc } from '../../../drivers/linux/libc.js';
import { openTap, setOffloads } from '../../../drivers/linux/tun.js';
import { tap } from '../../../index.js';
import { defer, HOST_ADDRESS, requireTool, run, sh, TAPSTACK, waitFor } from '../support/index.js';
import { countersOf, echoStack, tcpEcho } from '../support/stacks.js';
import { ping } from '../support/transfers.js';

const hostAddress = `${HOST_ADDRESS}/24`;
const libc = await loadLibc();

async function addPersistentTap() {
  await sh('ip tuntap add tap0 mode tap');
  defer(() => sh('ip link delete tap0'));
}

async function hostOffloads(): Promise<string[]> {
  requireTool('ethtool');
  const { stdout } = await sh('ethtool --show-offload tap0');
  return stdout.match(/^(tx-checksumming|tcp-segmentation-offload)(?=: on)/gm) ?? [];
}

test("configures the host's end, and removes the TAP that it created", async () => {
  const stack = await echoStack(tap({ name: 'net%d', hostAddress: '10.77.0.1/28', mtu: 9000 }));
  expect(stack.interfaces().at(-1)).toMatchObject({ name: 'net0', mtu: 9000 });
  expect((await sh('ip -4 address show net0')).stdout).toMatch(/,UP.* mtu 9000 .*inet 10.77.0.1\/28 brd 10.77.0.15 /s);
  await stack.close();
  await expect(sh('ip link show net0')).rejects.toThrow(/does not exist/);
});

test.each(['10.77.0.0/31', '10.77.0.1/32'])('gives %s no broadcast address', async (hostAddress) => {
  await echoStack(tap({ hostAddress }));
  expect((await sh('ip -4 address show tap0')).stdout).toContain(`inet ${hostAddress} scope`);
  expect((await sh('ip -4 route show table all dev tap0')).stdout).not.toContain('broadcast');
});

test("the tests' ping counts a last reply that is slow", async () => {
  let replies = 0;
  await echoStack({
    async open(port) {
      const device = await tap({ hostAddress }).open(port);
      const transmit = device.transmit.bind(device);
      device.transmit = (frame) => {
        if (frame.m_pkthdr.len < 1000 || ++replies < 3) return transmit(frame);
        setTimeout(transmit, 300, frame);
        return 'sent';
      };
      return device;
    },
  });
  expect(await ping({ run }, 1000)).toBe(3);
});

test.each([576, 2025, 9000, 65_521])('carries full frames at an MTU of %i', async (mtu) => {
  const stack = await echoStack(tap({ hostAddress, mtu }));
  expect(await ping({ run }, mtu - 28)).toBe(3);
  expect(stack.statistics().ip.fragmentsReceived).toBe(0);
  const bytes = randomBytes(500_000);
  expect(bytes.equals(await tcpEcho(bytes))).toBe(true);
});

describe('a persistent TAP', () => {
  test('does not keep the offloads, header size or address filter of its last user', async () => {
    await addPersistentTap();
    const { fd } = openTap(libc, 'tap0');
    setOffloads(libc, fd, true);
    const [TUNSETTXFILTER, TUNSETVNETHDRSZ] = [0x400454d1, 0x400454d8];
    expect(libc.ioctl(fd, TUNSETTXFILTER, Buffer.from('00000100020000000009', 'hex'))).toBe(1);
    expect(libc.ioctl(fd, TUNSETVNETHDRSZ, Buffer.from([12, 0, 0, 0]))).toBe(0);
    libc.close(fd);
    expect(await hostOffloads()).toHaveLength(2);

    await echoStack(tap({ hostAddress, offload: false }));
    expect(await hostOffloads()).toEqual([]);
    expect(await ping({ run })).toBe(3);
  });

  test('is left in place, without offloads', async () => {
    await addPersistentTap();
    const stack = await echoStack(tap({ hostAddress }));
    expect(await hostOffloads()).toHaveLength(2);
    await stack.close();
    expect(await hostOffloads()).toEqual([]);
  });

  test('is left without offloads also when it cannot be configured', async () => {
    await addPersistentTap();
    const { socket } = libc;
    const spy = vi.spyOn(libc, 'socket').mockImplementation(() => socket(-1, 0, 0));
    defer(() => spy.mockRestore());
    await expect(echoStack(tap({ hostAddress }))).rejects.toThrow(/cannot give tap0 the address/);
    expect(await hostOffloads()).toEqual([]);
  });

  test('has its first IPv4 address replaced, and keeps the others', async () => {
    await addPersistentTap();
    await sh('ip address add 10.77.0.1/16 dev tap0; ip address add 10.78.0.1/16 dev tap0');
    await echoStack(tap({ hostAddress }));
    expect((await sh('ip -4 address show tap0')).stdout.match(/(?<=inet )\S+/g)).toEqual(['10.78.0.1/16', hostAddress]);
  });

  test("keeps its addresses when the host's is not the first of them", async () => {
    await addPersistentTap();
    await sh(`ip address add 10.78.0.1/16 dev tap0; ip address add ${hostAddress} dev tap0`);
    await echoStack(tap({ hostAddress }));
    expect((await sh('ip -4 address show tap0')).stdout.match(/(?<=inet )\S+/g)).toEqual(['10.78.0.1/16', hostAddress]);
  });
});

test('counts the writes that fail while the TAP is down, and works again once it is up', async () => {
  const stack = await echoStack(tap({ hostAddress }));
  await stack.ping(HOST_ADDRESS);
  await sh('ip link set tap0 down');
  stack.dgram.createSocket('udp4').send('lost', 9, HOST_ADDRESS);
  await waitFor('the failed write to be counted', () => countersOf(stack).ifi_oerrors > 0);
  await sh('ip link set tap0 up');
  expect(await ping({ run })).toBe(3);
});

test('a read that fails costs one frame, not the interface', async () => {
  const stack = await echoStack(tap({ hostAddress }));
  const { readv } = libc;
  // A negative count gives a real EINVAL, as tun.c does for a frame that a virtio-net header cannot describe.
  const spy = vi.spyOn(libc, 'readv').mockImplementationOnce((fd, vectors) => readv(fd, vectors, -1));
  defer(() => spy.mockRestore());
  expect(await ping({ run })).toBe(3);
  expect(countersOf(stack).ifi_ierrors).toBe(1);
});

test('fails when the TAP is deleted', async () => {
  const stack = await echoStack(tap({ hostAddress }));
  const [[error]] = await Promise.all([once(stack, 'error'), sh('ip link delete tap0')]);
  expect(error).toMatchObject({ code: 'ENODEV', message: 'tap0 was deleted' });
  expect(stack.interfaces()).toHaveLength(1);
});

describe('says what to do', () => {
  test('without /dev/net/tun', () => {
    const elsewhere = { ...libc, open: (path: string, flags: number) => libc.open(`${path}-absent`, flags) };
    expect(() => openTap(elsewhere, 'tap0')).toThrow(/there is no \/dev\/net\/tun: .*modprobe tun.*--device/);
  });

  test('without CAP_NET_ADMIN', async () => {
    const command = ['--bounding-set=-net_admin', '--inh-caps=-net_admin', process.execPath, TAPSTACK, 'up'];
    await expect(run('setpriv', command)).rejects.toThrow(/needs CAP_NET_ADMIN: run as root.*--cap-add NET_ADMIN/);
  });

  test('when the TAP is busy', async () => {
    await echoStack(tap());
    await expect(echoStack(tap())).rejects.toThrow(/tap0 is busy: stop the program/);
  });

  test('when the name belongs to another kind of interface', async () => {
    await expect(echoStack(tap({ name: 'lo' }))).rejects.toThrow(/lo exists and is not a single-queue TAP/);
  });
});

test.each([{ name: 'a/b' }, { name: 'x'.repeat(16) }, { mtu: 65_522 }, { offload: 'no' }, { hostAddress: '10.1' }])(
  'refuses %o at once',
  (options) => {
    expect(() => tap(options as never)).toThrow(`"${Object.keys(options)[0]}" must be`);
  },
);
