import { test } from 'vitest';
import { established, PSH } from '../../support/tcp/index.js';

/** Past the first segments, which are acknowledged at once. */
function warmedUp(options = {}) {
  const scene = established(options);
  for (let count = 0; count < 16; count++) {
    scene.peer.send({ length: 1 });
    scene.peer.expect();
  }
  return scene;
}

test('delays the ACK of one segment by 40 ms', () => {
  const { peer } = warmedUp();
  peer.send({ length: 1000 });
  peer.expectAfter(40, { ack: 1017 });
});

test('acknowledges every second full segment at once', () => {
  const { peer } = warmedUp();
  peer.send({ length: 1000 });
  peer.send({ length: 1000 });
  peer.expect({ ack: 2017 });
  peer.expectNothing(1000);
});

test('does so too where the path towards it carries smaller segments than were agreed', () => {
  const { peer } = warmedUp({ mtu: 9000, mss: 8960 });
  peer.send({ length: 1460 });
  peer.expectNothing();
  peer.send({ length: 1460 });
  peer.expect({ ack: 17 + 2920 });
});

test('takes no small write for a full segment', () => {
  const { peer } = warmedUp({ mtu: 9000, mss: 8960 });
  peer.send({ length: 1460, flags: PSH });
  peer.send({ length: 1460, flags: PSH });
  peer.send({ length: 10 });
  peer.expectAfter(40, { ack: 17 + 2930 });
});

test('lets the ACK ride on the reply', () => {
  const { peer, socket } = warmedUp();
  peer.send({ data: 'ping' });
  peer.expectNothing(10);
  socket.write('pong');
  peer.expect({ ack: 21, data: 'pong' });
  peer.expectNothing(100);
});

test('sends one ACK for a whole batch', () => {
  const { host, peer } = established();
  host.batch(() => Array.from({ length: 10 }, () => peer.send({ length: 1000 })));
  peer.expect({ ack: 10_001 });
  peer.expectNothing(1000);
});

test('delays no ACK of a segment that opens or fills a gap', () => {
  const { peer } = warmedUp();
  peer.send({ seq: 27, length: 10 });
  peer.expect({ ack: 17 });
  peer.send({ seq: 17, length: 10 });
  peer.expect({ ack: 37 });
});

test('delays nothing with delayed_ack=0', () => {
  const { peer } = warmedUp({ sysctl: { 'net.inet.tcp.delayed_ack': 0 } });
  peer.send({ length: 1 });
  peer.expect({ ack: 18 });
});
