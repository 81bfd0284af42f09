import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { configureMbufs, m_copydata, m_devget, m_freem } from '../../../mbuf/index.js';
import { SendBuffer } from '../../../stack/socket/send-buffer.js';

test('a segment is cut from more tiny pieces than there are mbufs free', () => {
  configureMbufs({ nmbufs: 64 });
  const data = randomBytes(500);
  const buffer = new SendBuffer();
  for (let at = 0; at < data.length; at += 10) buffer.append(m_devget(data.subarray(at), 10, 0, null));
  const packet = buffer.cut(5, 490);
  const sent = Buffer.alloc(490);
  m_copydata(packet, 0, sent.length, sent);
  expect(sent).toEqual(data.subarray(5, 495));
  m_freem(packet);
  buffer.clear();
});
