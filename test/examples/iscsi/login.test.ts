import { expect, test } from 'vitest';
import { scripted } from './target.js';
import { answerProposals, decodeKeys, encodeKeys } from '../../../examples/iscsi/parameters.js';
import { Opcode } from '../../../examples/iscsi/pdu.js';

test("falls back on the RFC's defaults, and on sending nothing unasked", async () => {
  const { target, withDisk } = scripted();
  target.keys = { FirstBurstLength: 'Irrelevant', MaxBurstLength: '0x1000', ImmediateData: 'Reject' };
  expect(await withDisk((_, session) => session.parameters)).toEqual({
    MaxRecvDataSegmentLength: 8192,
    MaxBurstLength: 4096,
    FirstBurstLength: 4096,
    InitialR2T: true,
    ImmediateData: false,
  });
});

test('joins text that is continued, and answers the keys that the target proposes', async () => {
  const { target, withDisk } = scripted();
  const responses = [
    { flags: 0x44, text: 'MaxRecvDataSegmentLength=10' },
    { flags: 0x04, text: '24\0X-extra=1\0IFMarker=Yes\0TargetAlias=disks\0' },
  ];
  target.script = (pdu) => {
    const response = pdu.opcode === Opcode.login && pdu.has(0x04) && responses.shift();
    return response
      ? target.reply(pdu, Opcode.loginResponse, { flags: response.flags }, Buffer.from(response.text))
      : false;
  };
  expect(await withDisk((_, session) => session.parameters.MaxRecvDataSegmentLength)).toBe(1024);
  const logins = target.received.filter((pdu) => pdu.opcode === Opcode.login);
  expect(logins.map((pdu) => pdu.get('flags'))).toEqual([0x81, 0x87, 0x04, 0x87]);
  expect(logins.map((pdu) => pdu.get('expStatSN'))).toEqual([0, 0xffffffff, 0, 1]);
  expect(Object.fromEntries(decodeKeys(logins[3].data))).toEqual({ 'X-extra': 'NotUnderstood', IFMarker: 'Reject' });
});

test.for([
  ['TaskReporting', 'FastAbort,ResponseFence,RFC3720', 'RFC3720'],
  ['TaskReporting', 'FastAbort', 'Reject'],
  ['iSCSIProtocolLevel', '2', '1'],
  ['iSCSIProtocolLevel', '0', '0'],
  ['iSCSIProtocolLevel', '32', 'Reject'],
  ['X#NodeArchitecture', 'Example/1', undefined],
])('understands %s=%s', ([key, value, answer]) => {
  expect(answerProposals(new Map([[key, value]]))[key]).toBe(answer);
});

test.for([
  [{ HeaderDigest: 'CRC32C' }, 'we need HeaderDigest=None, and the target answers CRC32C'],
  [{ DataDigest: 'Reject' }, 'we need DataDigest=None'],
  [{ DataPDUInOrder: 'No' }, 'we need DataPDUInOrder=Yes'],
  [{ MaxBurstLength: 262_145 }, 'MaxBurstLength=262145 is not from 512 to 262144'],
  [{ MaxRecvDataSegmentLength: 0 }, 'MaxRecvDataSegmentLength=0 is not from 512'],
  [{ FirstBurstLength: '1e3' }, 'FirstBurstLength=1e3 is not from 512'],
  [{ AuthMethod: 'CHAP' }, 'wants authentication'],
  [{ '': 'value' }, 'not key=value'],
] as const)('refuses the answer %o', async ([keys, message]) => {
  const { target, withDisk } = scripted();
  target.keys = keys;
  await expect(withDisk()).rejects.toThrow(message);
});

test.for([
  [Opcode.loginResponse, { loginStatus: 0x0101 }, 'login refused: the target has moved for now; try 10.0.0.9:3260'],
  [Opcode.loginResponse, { loginStatus: 0x0299 }, 'login refused: code 0x0299'],
  [Opcode.loginResponse, { flags: 0 }, 'its login does not end'],
  [Opcode.loginResponse, { flags: 0x40 }, 'its login does not end'],
  [Opcode.loginResponse, { flags: 0x83 }, 'a login stage that we did not ask for'],
  [Opcode.nopIn, {}, 'it answered the login with opcode 0x20'],
] as const)('gives up on opcode %i with %o', async ([opcode, fields, message]) => {
  const { target, withDisk } = scripted();
  target.script = (pdu) => target.reply(pdu, opcode, fields, encodeKeys({ TargetAddress: '10.0.0.9:3260,1' }));
  await expect(withDisk()).rejects.toThrow(message);
});

test('tells a server of another protocol', async () => {
  const { target, withDisk } = scripted();
  target.script = () =>
    target.socket.write('HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: 0\r\n\r\n');
  await expect(withDisk()).rejects.toThrow('not an iSCSI header');
});

test('gives up on a target that accepts the connection and says nothing', async () => {
  const { network, target, withDisk } = scripted();
  target.script = () => {};
  await expect(withDisk()).rejects.toThrow('no answer from the target for 30 s');
  expect(network.now).toBeCloseTo(30_000, -2);
});
