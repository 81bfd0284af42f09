import { expect, test } from 'vitest';
import { established, FIN, Host, Peer, RST, SYN } from '../../support/tcp/index.js';

test.each([
  ['CLOSE-WAIT', false, false],
  ['LAST-ACK', false, true],
  ['CLOSING', true, false],
])("in %s, a reset with the number of the peer's FIN closes", (state, endsFirst, endsSecond) => {
  const { peer, socket } = established();
  if (endsFirst) socket.end();
  peer.send({ flags: FIN });
  if (endsSecond) socket.end();
  peer.send({ seq: 0, flags: RST });
  expect(socket.state).toBe(state);
  peer.send({ seq: 1, flags: RST });
  expect(socket.state).toBe('CLOSED');
});

test('without a FIN, the number before the next closes nothing', () => {
  const { peer, socket } = established();
  peer.send({ length: 10 });
  peer.send({ seq: 10, flags: RST });
  expect(socket.state).toBe('ESTABLISHED');
});

test('a reset that follows SACKed data closes, though there is a gap before that', () => {
  const { peer, socket } = established();
  peer.send({ seq: 11, length: 10 });
  peer.send({ seq: 31, length: 10 });
  peer.send({ seq: 21, flags: RST });
  expect(socket.state).toBe('ESTABLISHED');
  peer.send({ seq: 41, flags: RST });
  expect(socket.error).toBe('ECONNRESET');
});

test.each([
  ['a SYN', {}, { flags: SYN, tsVal: 7, tsEcr: 55 }, { tsVal: 0, tsEcr: 7 }],
  ['an ACK', {}, { tsVal: 7, tsEcr: 55 }, { tsVal: 55, tsEcr: 7 }],
  ['a segment without timestamps', {}, {}, { tsVal: undefined }],
  ['anything, if they are turned off', { 'net.inet.tcp.rfc1323': 0 }, { tsVal: 7 }, { tsVal: undefined }],
])('the timestamps of a reset that answers %s', (_, sysctl, segment, stamps) => {
  const peer = new Peer(new Host({ sysctl }));
  peer.send(segment);
  peer.expect({ flags: RST, ...stamps });
});
