import { randomBytes } from 'node:crypto';
import dgram from 'node:dgram';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readlinkSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { defer, type Process, run, STACK_ADDRESS, startDaemon, temporaryFolder, waitFor } from '../support/index.js';
import { ask, curl, dial, readToEnd, sha256, waitForClosedWindow } from './support.js';

let daemon: Process;
let root: string;

beforeAll(async () => {
  root = join(temporaryFolder(), 'public');
  for (const folder of [root, `${root}/sub`, `${root}-private`]) mkdirSync(folder);
  const files = {
    'a b#ü.txt': '0123456789',
    'sub/index.html': 'index',
    '.env': 'secret',
    '../public-private/key': 'secret',
    big: '',
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(root, name), text);
  truncateSync(`${root}/big`, 256 << 20);
  const links = { inside: 'sub/index.html', file: '../public-private/key', folder: `${root}-private`, loop: 'loop' };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(root, name));
  await run('mkfifo', [`${root}/fifo`]);
  daemon = await startDaemon(['--test-services', '--serve', root, '--tap', '<b>"&']);
});

describe('test services', () => {
  test('echo returns everything after a half-close, and discard nothing', async () => {
    const data = randomBytes(4 << 20);
    expect(sha256(await readToEnd((await dial(7)).end(data)))).toBe(sha256(data));
    expect(await readToEnd((await dial(9)).end(data))).toHaveLength(0);
  });

  test('echo stops reading from a client that does not read', async () => {
    const socket = await dial(7);
    socket.write(Buffer.alloc(64 << 20));
    await waitForClosedWindow();
    expect((await readToEnd(socket.end())).length).toBe(64 << 20);
  });

  test('chargen keeps to the pattern of RFC 864, also after a half-close', async () => {
    let text = '';
    for await (const chunk of (await dial(19)).end()) if ((text += chunk).length > 600_000) break;
    const lines = text.split('\r\n').slice(0, 8000);
    const expected = (line) => String.fromCharCode(...Array.from({ length: 72 }, (_, at) => 32 + ((line + at) % 95)));
    expect(lines).toHaveLength(8000);
    expect(lines.findIndex((line, index) => line !== expected(index))).toBe(-1);
  });

  test('resets leave the daemon serving, and silent', async () => {
    for (const port of [7, 9, 19, 80]) {
      const socket = await dial(port);
      await new Promise((resolve) =>
        socket.write('POST /sha256 HTTP/1.1\r\nHost: a\r\nContent-Length: 99\r\n\r\nx', resolve),
      );
      socket.resetAndDestroy();
    }
    await waitFor('the connections to go', async () => (await ask('sockets')).every(({ tcp }) => tcp === null));
    expect((await curl('/sha256', '-d', 'abc')).body.trim()).toBe(sha256(Buffer.from('abc')));
    expect(daemon.stderr.trim().split('\n')).toHaveLength(1);
  });

  test('UDP echo answers a client, but not another echo', async () => {
    const [client, echo] = [0, 7].map((port) => dgram.createSocket('udp4').bind(port));
    defer(() => [client, echo].forEach((socket) => socket.close()));
    const { udp } = await ask('statistics');
    await new Promise((resolve) => echo.send('loop', 7, STACK_ADDRESS, resolve));
    client.send('hello', 7, STACK_ADDRESS);
    expect(String((await once(client, 'message'))[0])).toBe('hello');
    expect(await ask('statistics')).toMatchObject({ daemon: { echoRefused: 1 }, udp: { sent: udp.sent + 1 } });
  });
});

describe('pages', () => {
  test('/ is text for curl, and HTML with names escaped for a browser', async () => {
    expect((await curl('/?x=1')).body).toMatch(/^tapstack, up .*\n<b>"& +1500 .*CSUM_TSO.*ESTABLISHED.*mbuf pools/s);
    const { body } = await curl('/', '-iH', 'Accept: text/html');
    expect(body).toMatch(/Content-Security-Policy: default-src 'none'.*<!doctype html>/s);
    expect(body).toContain('<td>&#60;b&#62;&#34;&#38;</td>');
    expect(body).not.toContain('<b>"');
  });

  test('/metrics is in the format of Prometheus', async () => {
    const { body } = await curl('/metrics');
    const lines = body.trim().split('\n');
    const sample = /^tapstack_[a-z\d_]+(\{\w+="([^"\\]|\\["\\])*"\})? [\d.]+$/;
    expect(
      lines.filter((line) => !sample.test(line) && !/^# (HELP \w+ [^\\]+|TYPE \w+ (counter|gauge))$/.test(line)),
    ).toEqual([]);
    const series = lines.map((line) => line.replace(/ \S+$/, ''));
    expect(new Set(series).size).toBe(series.length);
    expect(body).toMatch(/^tapstack_interface_ipackets_total\{interface="<b>\\"&"\} [1-9]/m);
    expect(body).toMatch(/^tapstack_tcp_sockets\{state="LISTEN"\} 4$/m);
  });

  test("/metrics has no name that promtool's linter would object to, but one that was released", async () => {
    const names = (await curl('/metrics')).body.match(/(?<=^# TYPE )\w+/gm)!;
    const abbreviatedUnit = /_(s|ms|us|ns|sec|b|kb|mb|gb|tb|pb|m|h|d)(_|$)/;
    const notBaseUnit =
      /_(minutes|hours|days|weeks|bits|(pico|nano|micro|milli|kilo|kibi|mega|mibi|giga|gibi)[a-z]+s)(_|$)/;
    const reserved = /_(counter|gauge|summary|histogram)(_|$)|_(bucket|count|sum)$/;
    const objections = names.filter((name) => [abbreviatedUnit, notBaseUnit, reserved].some((rule) => rule.test(name)));
    expect(objections).toEqual(['tapstack_ip_drop_not_for_us_total']);
  });

  test('nothing can be changed, and errors repeat nothing', async () => {
    for (const [method, path] of [
      ['POST', '/'],
      ['PUT', '/files/new'],
      ['DELETE', '/files/big'],
      ['POST', '/metrics'],
    ]) {
      expect((await curl(path, '-X', method)).status).toBe(405);
    }
    expect(await curl('/<script>')).toEqual({ status: 404, body: '404 Not Found\n' });
    expect((await curl('/', '--request-target', 'http://host/health')).body).toBe('ok\n');
  });
});

describe('/files/', () => {
  const NAME = '/files/a%20b%23%C3%BC.txt';

  test('serves files, ranges, index pages and links that stay inside', async () => {
    expect((await curl(NAME, '-i')).body).toMatch(/Content-Type: text\/plain.*\r\n\r\n0123456789$/s);
    expect(await curl(NAME, '-r', '-3')).toEqual({ status: 206, body: '789' });
    expect((await curl(NAME, '-H', 'Range: bytes=5-2')).status).toBe(416);
    expect((await curl('/files/sub/')).body).toBe('index');
    expect((await curl('/files/inside')).body).toBe('index');
  });

  test.for([
    '../public-private/key',
    '%2e%2e/public-private/key',
    'sub/..%2f..%2fpublic-private%2fkey',
    '/etc/passwd',
    'file',
    'folder/key',
    'loop',
    'fifo',
    '.env',
    'big%00',
    'sub',
    '',
  ])('has no "%s"', async (path) => {
    expect(await curl(`/files/${path}`)).toEqual({ status: 404, body: '404 Not Found\n' });
  });

  test('answers pipelined requests in order', async () => {
    const socket = await dial(80);
    const request = (path, connection) => `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: ${connection}\r\n\r\n`;
    socket.write(request(NAME, 'keep-alive') + request('/files/sub/', 'close'));
    expect(String(await readToEnd(socket))).toMatch(/\r\n0123456789HTTP.*\r\nindex$/s);
  });

  test('refuses broken percent-encoding', async () => {
    expect((await curl('/files/%zz')).status).toBe(400);
  });

  test('abandoned downloads leave no file open, even those still in a queue', async () => {
    const folder = `/proc/${daemon.pid}/fd`;
    const isOpen = () =>
      readdirSync(folder).some((fd) => {
        try {
          return readlinkSync(join(folder, fd)).startsWith(root);
        } catch {
          return false;
        }
      });
    const socket = await dial(80);
    socket.write('GET /files/big HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(5));
    await once(socket, 'readable');
    expect(isOpen()).toBe(true);
    socket.resetAndDestroy();
    await waitFor('the file to be closed', () => !isOpen(), 5000);
  });
});
