import { randomBytes } from 'node:crypto';
import dgram from 'node:dgram';
import { once } from 'node:events';
import http from 'node:http';
import { beforeAll, describe, expect, test } from 'vitest';
import { sha256 } from '../cli/support.js';
import { defer, requireTool, run, sh, spawn, TAPSTACK } from '../support/index.js';
import { HOST, LINK_LOCAL_SERVER, PRIVATE_SERVER, SERVER, SERVER_IPV6, World } from './support.js';

requireTool('git', 'iperf3');

let world: World;
beforeAll(async () => {
  world = await World.create();
  const server = http.createServer((_, response) => response.end('the host\n')).listen(8000);
  defer(() => server.close());
});

describe('relays', () => {
  test.for([SERVER, SERVER_IPV6])('TCP, UDP and echo to %s', async (address) => {
    const data = randomBytes(5_000_000);
    world.write('data', data);
    world.write(
      'client.mjs',
      `
      import dgram from 'dgram'; import { once } from 'events'; import fs from 'fs'; import net from 'net';
      const tcp = net.connect(7, '${address}').end(fs.readFileSync('data'));
      fs.writeFileSync('echo', Buffer.concat(await tcp.toArray()));
      for (const [port, size] of [[7, 0], [7, 20000], [8, 1]]) {
        const udp = dgram.createSocket('udp${net(address)}');
        udp.connect(port, '${address}', () => udp.send(Buffer.alloc(size)));
        console.log(await once(udp, 'message').then(([echo]) => String(echo.length), (error) => error.code));
        udp.close();
      }
      net.connect(8, '${address}').on('error', (error) => console.log(error.syscall, error.code));`,
    );
    const { stdout } = await world.run(`--log-flows ${address}`, `node client.mjs; ping -nc1 -W20 ${address}`);
    expect(stdout).toMatch(/^0\n20000\nECONNREFUSED\nconnect ECONNREFUSED\n[^]* 1 received/);
    expect(sha256(world.read('echo'))).toBe(sha256(data));
    const line = (protocol, port, verdict, bytes) =>
      expect.objectContaining({ protocol, address, port, verdict, bytesReceived: bytes });
    const lines = [
      line('tcp', 7, 'allowed', data.length),
      line('udp', 7, 'allowed', 20000),
      line('tcp', 8, 'failed', 0),
      line('icmp', null, 'allowed', 56),
    ];
    expect(world.flows(address)).toEqual(expect.arrayContaining(lines));
  });

  const net = (address: string) => (address.includes(':') ? 6 : 4);

  test('where the host has no route, the guest hears that without a second SYN', async () => {
    await sh('ip route add unreachable 203.0.113.128/25');
    const hosts = ['203.0.113.1', '2001:db8:5::1', '203.0.113.200'];
    // Linux passes over an ICMP error that comes before connect() has returned. The delay rules that out.
    const script = hosts.map((host) => `true > /dev/tcp/${host}/80`).join(';');
    const { stderr } = await world.run('--delay 50 --log-flows routeless', script);
    expect(stderr.match(/(?<=connect: ).*/g)).toEqual([
      'Network is unreachable',
      'Network is unreachable',
      'No route to host',
    ]);
    expect(world.flows('routeless').map(({ reason }) => reason)).toEqual([
      'ENETUNREACH',
      'ENETUNREACH',
      'EHOSTUNREACH',
    ]);
  });

  test('an early answer to an upload is never lost', async () => {
    world.write('upload', Buffer.alloc(8_000_000));
    world.write('upload.sh', `exec 3<>/dev/tcp/${SERVER}/413; cat upload >&3 2>/dev/null; head -c 12 <&3`);
    expect((await world.run('', 'for i in {1..20}; do bash upload.sh; done')).stdout).toBe('HTTP/1.1 413'.repeat(20));
  });

  test('git, npm and iperf3 work within an allow list', async () => {
    await sh(
      `git init -q source; cd source; echo '{"name":"p","version":"1.0.0"}' > package.json; git add .
      git -c user.name=test -c user.email=test@example.org commit -qm first; git update-server-info
      git archive --prefix=package/ -o ../p.tgz HEAD; chmod -R a+rX . ../p.tgz`,
      { cwd: world.folder },
    );
    await world.internet.spawn('iperf3', ['--server', '--forceflush']).waitForOutput(/listening/);
    const script = `set -e; git clone -q http://web.test/source/.git clone; iperf3 -c web.test -n 20M -R; iperf3 -c web.test -u -b 20M -n 100K`;
    expect(await world.run('--allow web.test', script)).toMatchObject({ code: 0, stderr: '' });
    // npm may be installed where the user cannot read it.
    const install = [
      'npm',
      'install',
      '--prefix',
      'app',
      '--cache',
      'cache',
      '--no-audit',
      '--no-update-notifier',
      '--noproxy',
      'web.test',
      'http://web.test/p.tgz',
    ];
    await run(process.execPath, [TAPSTACK, 'run', '--dns', SERVER, '--allow', 'web.test:80', '--', ...install], {
      cwd: world.folder,
    });
    for (const copy of ['clone', 'app/node_modules/p'])
      expect(world.read(`${copy}/package.json`).toString()).toContain('"p"');
  });

  test('--publish leads to the guest, which sees the address of a client unless that is a loopback one', async () => {
    world.write(
      'server.cjs',
      `
      require('http').createServer((request, response) => response.end(request.socket.remoteAddress)).listen(80, '0.0.0.0');
      const udp = require('dgram').createSocket('udp4', (data, from) => udp.send(data + from.address, from.port, from.address));
      udp.bind(7, () => console.log('ready'));`,
    );
    const flags = '--offline --publish 8001:80 --publish 0.0.0.0:8002:80 --publish udp:8003:7 --publish 8004:81';
    await world.start(flags, 'exec node server.cjs').waitForOutput(/ready/);
    const curl = ['-s', '--noproxy', '*'];
    expect((await run('curl', [...curl, '127.0.0.1:8001'])).stdout).toBe('10.0.2.2');
    expect((await world.internet.run('curl', [...curl, `${HOST}:8002`])).stdout).toBe(SERVER);
    expect((await world.internet.run('curl', [...curl, `${HOST}:8001`], { check: false })).code).toBe(7);
    expect((await run('curl', [...curl, '127.0.0.1:8004'], { check: false })).code).not.toBe(0);
    const client = dgram.createSocket('udp4');
    defer(() => client.close());
    client.send('from ', 8003, '127.0.0.1');
    expect(String((await once(client, 'message'))[0])).toBe('from 10.0.2.2');
  });
});

describe('policy', () => {
  async function expectCodes(flags: string, codes: Record<string, number>) {
    const result = await world.reach(flags, Object.keys(codes));
    expect(result.codes).toEqual(codes);
    return result;
  }

  test('by default, all but the closed addresses is reached', () =>
    expectCodes('', {
      ...{ 'web.test': 0, 'listed.test': 0, 'intranet.test': 0, [LINK_LOCAL_SERVER]: 7, '10.0.2.2:8000': 7 },
      ...{ [`${HOST}:8000`]: 7, '[2001:db8::1]:8000': 7, 'rebound.test:8000': 7, '[64:ff9b::7f00:1]:8000': 7 },
    }));

  test('an allow list opens only what it names, and the summary says what would open the rest', async () => {
    const flags = '--allow Alias.Test.:80 --allow intranet.test --allow rebound.test --allow listed.test:8080';
    const { stderr } = await expectCodes(flags, {
      ...{ [SERVER]: 7, 'alias.test': 0, 'alias.test:8080': 7, 'listed.test:8080': 0 },
      ...{ 'secret.test': 6, 'intranet.test': 7, 'rebound.test:8000': 7 },
    });
    for (const rule of ['secret.test', 'alias.test:8080', `${PRIVATE_SERVER}:80`])
      expect(stderr).toContain(`--allow ${rule} would`);
  });

  test('only a narrow address rule opens a closed address, and only --host-port the loopback', () =>
    expectCodes(
      `--allow 0.0.0.0/0 --allow ${LINK_LOCAL_SERVER} --allow [2001:db8::1]:8000 --deny ${SERVER}:8080 --host-port 8000`,
      {
        ...{ [LINK_LOCAL_SERVER]: 0, '[2001:db8::1]:8000': 0, [`${HOST}:8000`]: 7, [SERVER]: 0, [`${SERVER}:8080`]: 7 },
        ...{ '10.0.2.2:8000': 0, '[fd00::2]:8000': 0, '10.0.2.3:8000': 7 },
      },
    ));

  test('an address that the host gets later is closed at once', async () => {
    const command = world.start(
      '',
      'curl -sm1 198.51.100.9:8000; echo ready; read; curl -s 198.51.100.9:8000; echo $?',
    );
    await command.waitForOutput(/ready/);
    await sh('ip address add 198.51.100.9/24 dev uplink');
    command.child.stdin.end('\n');
    expect((await command.exited).stdout).toBe('ready\n7\n');
  });

  test.for(['--deny secret.test', '--allow web.test', '--offline'])(
    'with %s, a denied name is never asked about',
    async (flags) => {
      const { stdout } = await world.run(flags, 'for how in A TXT +tcp @fd00::3; do dig $how SECRET.test; done');
      expect(stdout.match(/status: NXDOMAIN/g)).toHaveLength(4);
      await run('dig', [`@${SERVER}`, `after${flags.length}.test`]);
      await world.dns.waitForOutput(new RegExp(`after${flags.length}`));
      expect(world.dns.stderr).not.toMatch(/query.*secret/i);
    },
  );

  test('port 0 is refused like any other, and the summary offers no rule for it', async () => {
    const { stderr } = await world.run('--offline', `: > /dev/tcp/${SERVER}/0`);
    expect(stderr).toContain(`tcp to ${SERVER}:0: no rule can name it`);
  });

  test("a guest's odd name is escaped", async () => {
    const { stderr } = await world.run('--offline', String.raw`dig 'a\027[2J\010b.test'`);
    expect(stderr).toContain(String.raw`a\027\0912j\010b.test`);
  });
});

describe('DNS', () => {
  test('any type is relayed, and a large answer is truncated and comes over TCP', async () => {
    const script =
      'dig +short SRV _sip._tcp.web.test; dig +short TYPE65280 odd.test; dig +noedns +ignore TXT large.test; dig +short TXT large.test';
    const { stdout } = await world.run('', script);
    expect(stdout).toMatch(/5060 web.test.\n\\# 2 0102\n[^]*flags:[^;]* tc /);
    expect(stdout.split('\n').at(-2)).toHaveLength(8 * 253 - 1);
  });

  test("it follows the host's files, also from having no resolver to one on its loopback", async () => {
    defer(() => world.write('resolv.conf', `nameserver ${SERVER}\n`));
    world.write('resolv.conf', '');
    const command = world.start('', 'dig web.test | grep -o SERVFAIL; read; dig +short web.test');
    await command.waitForOutput(/SERVFAIL/);
    const flags = ['-d', '-C/dev/null', '-Rhz', '--listen-address=127.0.0.53', '--host-record=web.test,203.0.113.1'];
    await spawn('dnsmasq', flags).waitForOutput(/started/);
    world.write('resolv.conf', 'nameserver 127.0.0.53\n');
    command.child.stdin.end('\n');
    expect((await command.exited).stdout).toBe('SERVFAIL\n203.0.113.1\n');
  });
});
