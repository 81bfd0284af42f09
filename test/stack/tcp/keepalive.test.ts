import { expect, test } from 'vitest';
import { setKeepalive } from '../../../stack/tcp/closing/keepalive.js';
import { established, RST, sending } from '../../support/tcp/index.js';

test('sends no keepalive by default, or once it is turned off', () => {
  const { peer, socket } = established();
  peer.expectNothing(86_400_000);
  socket.call(setKeepalive, true, 5000);
  socket.call(setKeepalive, false, 0);
  peer.expectNothing(86_400_000);
});

test('probes without data after two hours of silence', () => {
  const { peer, socket } = established();
  socket.call(setKeepalive, true, 0);
  peer.expectAfter(7_200_000, { seq: 0, length: 0 });
});

test('counts the idle time from the last segment heard', () => {
  const { host, peer, socket } = established();
  socket.call(setKeepalive, true, 5000);
  host.wait(4000);
  peer.send();
  peer.expectAfter(5000, { seq: 0 });
  peer.expectAfter(1000, { seq: 0 });
  peer.send();
  peer.expectAfter(5000, { seq: 0 });
});

test('gives up after ten unanswered probes', () => {
  const { peer, socket } = established({
    sysctl: { 'net.inet.tcp.always_keepalive': 1, 'net.inet.tcp.keepidle': 1000 },
  });
  for (let count = 0; count < 10; count++) peer.expectAfter(1000, { seq: 0 });
  peer.expectAfter(1000, { flags: RST });
  expect(socket.error).toBe('ETIMEDOUT');
});

test('sends no keepalive while data is outstanding', () => {
  const { host, socket } = sending(100);
  socket.call(setKeepalive, true, 1000);
  host.wait(60_000);
  expect(host.counters.keepaliveProbes).toBe(0);
});
