import { expect, onTestFinished, test, vi } from 'vitest';
import { m_freem } from '../../mbuf/index.js';
import { TCP_STATES } from '../../scripts/fuzz/conversation.js';
import { fuzz } from '../../scripts/fuzz/fuzz.js';
import { Icmp } from '../../stack/ip/icmp.js';
import { Udp } from '../../stack/udp/udp.js';

test('mutated frames reach every protocol and TCP state, and do no harm', async () => {
  const tally = await fuzz(12_000, 1);
  const belowTransports = ['ARP', 'ICMP', 'IGMP', 'ND', 'SLAAC', 'ICMPv6', 'MLD', 'reassembly', 'forwarding'];
  const neglected = [...TCP_STATES, ...belowTransports, 'UDP', 'DHCP', 'DNS', 'gateway'].filter(
    (reach) => !(tally.get(reach) >= 20),
  );
  expect(neglected).toEqual([]);
});

test('one seed gives one run', async () => {
  expect(await fuzz(300, 7)).toEqual(await fuzz(300, 7));
});

test('a leak is reported, with the way to repeat it', async () => {
  const kept = [];
  const input = vi.spyOn(Udp.prototype, 'input').mockImplementation((m) => void kept.push(m));
  onTestFinished(() => (input.mockRestore(), kept.forEach((m) => m_freem(m))));
  const error = await fuzz(500, 3).catch((each) => each);
  expect(error.message).toContain('--frames 500 --seed 3');
  expect(error.cause.message).toContain('something leaked');
});

test('an exception in a parser is reported', async () => {
  const input = vi.spyOn(Icmp.prototype, 'input').mockImplementation((m) => {
    m_freem(m);
    throw new RangeError('beyond the header');
  });
  onTestFinished(() => input.mockRestore());
  await expect(fuzz(500, 3)).rejects.toMatchObject({ cause: { message: 'beyond the header' } });
});
