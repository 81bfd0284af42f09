import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { waitFor } from '../support/index.js';
import { event, onBoth, record } from './both.js';

/** More than the buffers of any connection hold. */
const FLOOD = Buffer.alloc(48 << 20);

onBoth((sockets) => {
  test('a large echo arrives whole', async () => {
    const { port } = await sockets.listen({}, (socket) => socket.pipe(socket));
    const bytes = randomBytes(3 << 20);
    expect(bytes.equals(await buffer(sockets.connect(port).end(bytes)))).toBe(true);
  });

  test('corked writes of every kind keep their order', async () => {
    const { client, peer } = await sockets.pair();
    client.cork();
    client.write('a');
    client.write(Buffer.from('b'));
    client.write(new Uint8Array([99]));
    client.write('');
    client.write('ZA==', 'base64');
    expect(client.bytesWritten).toBe(4);
    client.end('é');
    expect(await text(peer)).toBe('abcdé');
  });

  test('a buffer may be reused after its callback', async () => {
    const { client, peer } = await sockets.pair();
    const bytes = Buffer.from('first');
    client.write(bytes, () => client.end(bytes.fill('x')));
    expect(await text(peer)).toBe('firstxxxxx');
  });

  test('allowHalfOpen lets the reply come after the end', async () => {
    const { client, peer } = await sockets.pair({ allowHalfOpen: true });
    client.end();
    await once(peer.resume(), 'end');
    expect(peer.readyState).toBe('writeOnly');
    setImmediate(() => peer.end('late'));
    expect(await text(client)).toBe('late');
  });

  test('without it, a write after the end is EPIPE', async () => {
    const { client, peer } = await sockets.pair();
    client.end();
    await once(peer.resume(), 'close');
    const error = await new Promise((resolve) => peer.write('late', resolve));
    expect(error).toMatchObject({ code: 'EPIPE', message: 'This socket has been ended by the other party' });
  });

  test('writes after end, after destroy and before connect', async () => {
    const { client, peer } = await sockets.pair();
    const failure = (socket) => new Promise((resolve) => socket.on('error', () => {}).write('x', resolve));
    expect((await failure(client.end())).code).toBe('ERR_STREAM_WRITE_AFTER_END');
    expect((await failure(peer.destroy())).code).toBe('ERR_STREAM_DESTROYED');
    expect((await failure(new sockets.net.Socket())).code).toBe('ERR_SOCKET_CLOSED');
  });

  test('destroy still delivers what was written', async () => {
    const { client, peer } = await sockets.pair();
    const events = record(peer);
    client.write('last');
    client.destroy();
    expect(await events).toEqual(['data last', 'end', 'finish', 'close']);
  });

  test('destroySoon writes everything first', async () => {
    const { client, peer } = await sockets.pair({ allowHalfOpen: true });
    const events = record(client);
    client.write(FLOOD.subarray(0, 8 << 20));
    client.destroySoon();
    expect((await buffer(peer)).length).toBe(8 << 20);
    expect(await events).toEqual(['finish', 'close']);
  });

  test('resetAndDestroy', async () => {
    const { client, peer } = await sockets.pair();
    const events = [record(client), record(peer)];
    client.resetAndDestroy();
    const [error] = await once(peer, 'error');
    expect({ ...error }).toEqual({ errno: -104, code: 'ECONNRESET', syscall: 'read' });
    expect(await Promise.all(events)).toEqual([['close'], ['error ECONNRESET', 'close true']]);
  });

  test('closing with unread data resets', async () => {
    const { client, peer } = await sockets.pair({ pauseOnConnect: true });
    const events = record(client);
    client.write('unread');
    // Once another connection has opened, the data has arrived too.
    await sockets.pair();
    peer.destroy();
    expect(await events).toEqual(['error ECONNRESET', 'close true']);
  });

  test('a paused reader holds the writer until it resumes', async () => {
    const { client, peer } = await sockets.pair();
    const events = record(client, ['drain']);
    expect(client.write(FLOOD, events.note('written'))).toBe(false);
    await waitFor('the reader to fill', () => peer.readableLength >= peer.readableHighWaterMark);
    expect(client.writableLength).toBe(FLOOD.length);
    peer.resume();
    await once(client, 'drain');
    client.end();
    expect(await events).toEqual(['drain', 'written', 'close']);
    expect(peer.bytesRead).toBe(FLOOD.length);
  });

  test('a reader that has stopped hears of a reset when it resumes', async () => {
    const { client, peer } = await sockets.pair({ pauseOnConnect: true });
    await once(client.resetAndDestroy(), 'close');
    await new Promise(setImmediate);
    expect(peer.destroyed).toBe(false);
    expect(await record(peer.resume())).toEqual(['error ECONNRESET', 'close true']);
  });

  test('a reset fails a held write and those behind it', async () => {
    const { client, peer } = await sockets.pair({ pauseOnConnect: true });
    const events = record(peer, []);
    peer.write(FLOOD, events.note('first'));
    peer.write('more', events.note('second'));
    client.resetAndDestroy();
    expect(await events).toEqual(['first ECONNRESET', 'second ECONNRESET', 'error ECONNRESET', 'close true']);
  });

  test('destroy calls back every write before close', async () => {
    const { client } = await sockets.pair();
    const events = record(client);
    client.write(FLOOD, () => events.note('first')());
    client.write('more', events.note('second'));
    client.destroy();
    expect((await events).map((each) => each.split(' ')[0])).toEqual(['first', 'second', 'close']);
  });

  test('writing to a peer that has closed ends in EPIPE', async () => {
    const { client, peer } = await sockets.pair({}, { allowHalfOpen: true });
    peer.destroy();
    await once(client.resume(), 'end');
    const failed = event(client, 'error');
    await waitFor('a write to fail', () => client.destroyed || void client.write('x'));
    expect((await failed)[0]).toMatchObject({ code: 'EPIPE', syscall: 'write' });
  });

  test('onread fills the buffer that it is given, and can pause', async () => {
    const pieces = [];
    const callback = (count, bytes) => pieces.push(bytes.toString('utf8', 0, count)) !== 1;
    const { client, peer } = await sockets.pair({}, { onread: { buffer: Buffer.alloc(4), callback } });
    client.on('data', expect.unreachable);
    peer.end('0123456789');
    await waitFor('the first piece', () => pieces.length > 0);
    expect(pieces).toEqual(['0123']);
    await once(client.resume(), 'close');
    expect(pieces).toEqual(['0123', '4567', '89']);
  });

  test('high-water marks are options', async () => {
    const { client, peer } = await sockets.pair({ highWaterMark: 100 }, { readableHighWaterMark: 7 });
    expect([peer.readableHighWaterMark, peer.writableHighWaterMark, client.readableHighWaterMark]).toEqual([
      100, 100, 7,
    ]);
  });
});
