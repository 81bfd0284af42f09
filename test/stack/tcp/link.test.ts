// What TCP and the link below it tell each other.
import { describe, expect, test } from 'vitest';
import { established, RTO, RTT } from '../../support/tcp/index.js';

describe.each([{ ipv6: false }, { ipv6: true }])('with IPv6 $ipv6', ({ ipv6 }) => {
  test("a time-out has IP ask for the next hop's address again", () => {
    const { host, peer, socket } = established({ ipv6, sack: false });
    host.wait(2000);
    socket.write(1);
    peer.expect({ seq: 1 });
    peer.expectAfter(RTO, { seq: 1 });
    expect(host.solicitations).toEqual([0, host.clock.now]);
  });

  test('progress spares the next hop its probes', () => {
    const { host, peer, socket } = established({ ipv6 });
    for (let sent = 1; sent <= 20; sent++) {
      socket.write(1);
      host.wait(RTT);
      peer.send({ ack: 1 + sent });
      host.wait(10_000);
    }
    expect(host.solicitations).toEqual([0]);
  });

  test('segments follow an MTU that changes', () => {
    const { host, peer, socket } = established({ ipv6, mss: 1460 });
    for (const mtu of [1300, 1400]) {
      const length = mtu - (ipv6 ? 60 : 40);
      host.setMtu(mtu);
      socket.write(2 * length);
      peer.expect({ length });
      peer.send({ ack: peer.expect({ length }).seq + length });
    }
  });
});
