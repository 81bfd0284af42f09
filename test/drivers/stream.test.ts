import { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { stream } from '../../drivers/stream.js';
import { m_copydata, m_devget, m_freem } from '../../mbuf/index.js';

function open() {
  const [written, frames] = [[] as Buffer[], [] as string[]];
  const wire = new Duplex({ read() {}, write: (chunk, _, done) => (written.push(chunk), done()) });
  const input = (m) => {
    const bytes = Buffer.alloc(m.m_pkthdr.len);
    m_copydata(m, 0, bytes.length, bytes);
    m_freem(m);
    frames.push(String(bytes));
  };
  const port = { input, batch: (receive) => receive(), inputError: vi.fn(), resume() {}, fail: vi.fn() };
  return { wire, written, frames, port, device: stream(wire).open(port as never) };
}

test.for([1, 3, 5, 100])('frames are found in pieces of %i bytes', async (size) => {
  const { wire, frames } = open();
  const bytes = Buffer.from('\0\0\0\x03one\0\0\0\0\0\0\0\x05three');
  for (let at = 0; at < bytes.length; at += size) await setImmediate(wire.push(bytes.subarray(at, at + size)));
  expect(frames).toEqual(['one', '', 'three']);
});

test('a frame is written after its length', async () => {
  const { device, written } = open();
  (await device).transmit(m_devget(Buffer.from('frame'), 5, 0, null));
  await setImmediate();
  expect(String(Buffer.concat(written))).toBe('\0\0\0\x05frame');
});

test('an impossible length ends the connection', async () => {
  const { wire, port } = open();
  await setImmediate(wire.push(Buffer.from([0xff, 0xff, 0xff, 0xff])));
  expect([port.inputError.mock.calls.length, port.fail.mock.calls[0][0].code]).toEqual([1, 'ENODEV']);
});
