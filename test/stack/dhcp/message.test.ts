import fc from 'fast-check';
import { expect, test } from 'vitest';
import { buildDhcp, MessageType, Option, readDhcp, uint16, words } from '../../../stack/dhcp/message.js';
import { Mac } from '../../../stack/net/mac.js';

const chaddr = Mac.parse('02:00:00:00:00:07', 'mac');
const offer = (...options) => buildDhcp({ type: MessageType.offer, xid: 0xfedcba98, chaddr }, options);

test('lays a message out as RFC 2131 draws it', () => {
  const header = { type: MessageType.request, xid: 0xfedcba98, secs: 3, broadcast: true, ciaddr: 0x0a00020f, chaddr };
  const bytes = buildDhcp(header, [[Option.mtu, uint16(1500)]]);
  expect(bytes.toString('hex', 0, 34)).toBe(`01010600fedcba98000380000a00020f${'0'.repeat(24)}020000000007`);
  expect(bytes.toString('hex', 236, 248)).toBe('638253633501031a0205dcff');
  expect(bytes.length).toBe(300);
  expect(readDhcp(bytes)).toMatchObject(header);
});

test('reads each kind of option, and takes one of the wrong length as absent', () => {
  const { options } = readDhcp(
    offer(
      [Option.nameServers, words(-1, 7)],
      [Option.leaseTime, words(0xffffffff)],
      [Option.domainName, Buffer.from('example\0')],
      [Option.router, Buffer.alloc(5)],
    ),
  );
  expect(options.addresses(Option.nameServers)).toEqual([-1, 7]);
  expect(options.uint32(Option.leaseTime)).toBe(0xffffffff);
  expect(options.text(Option.domainName)).toBe('example');
  expect([options.address(Option.router), options.addresses(Option.router)]).toEqual([null, []]);
});

test('splits a long option, and joins it again', () => {
  const value = Buffer.from(Array.from({ length: 600 }, (_, index) => index));
  const bytes = offer([Option.classlessRoutes, value]);
  expect([...bytes.subarray(243, 245)]).toEqual([121, 255]);
  expect(readDhcp(bytes).options.bytes(Option.classlessRoutes)).toEqual(value);
});

test('goes on in file, and then in sname', () => {
  const bytes = offer([Option.overload, Uint8Array.of(3)], [Option.message, Buffer.from('a')]);
  bytes.set([Option.message, 1, 0x63, 255], 44);
  bytes.set([0, Option.message, 1, 0x62, 255], 108);
  expect(readDhcp(bytes).options.text(Option.message)).toBe('abc');
});

test('refuses a short message, an option that overruns, and an offer sent as a request', () => {
  expect(readDhcp(offer().subarray(0, 239))).toBeNull();
  expect(readDhcp(offer([Option.router, words(1)]).subarray(0, 248))).toBeNull();
  expect(readDhcp(offer().fill(1, 0, 1))).toBeNull();
});

test('never throws, whatever the options hold', () => {
  const read = (tail) => void readDhcp(Buffer.concat([offer().subarray(0, 243), tail]));
  fc.assert(fc.property(fc.uint8Array({ maxLength: 40 }), read), { seed: 1 });
});
