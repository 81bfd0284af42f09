// The same questions to the same dnsmasq, by `stack.dns` and by Node itself.
import dns from 'node:dns';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { packet, Stack } from '../../../index.js';
import { HOST_IPV6_ADDRESS, SERVES_ADDRESSES, startDnsmasq } from '../support/dnsmasq.js';
import { defer, HOST_ADDRESS, run, sh, temporaryFolder } from '../support/index.js';

const ZONE = [
  '--local-ttl=0',
  '--host-record=four.test,10.77.0.4',
  '--host-record=six.dev.test,fd77::6',
  '--host-record=far.test,10.77.0.5,2001:db8::5',
  '--host-record=xn--bcher-kva.test,10.77.0.8',
  '--cname=alias.test,four.test',
  '--cname=twice.test,alias.test',
  '--mx-host=all.test,mail.test,10',
  '--mx-host=all.test,Spare.test,20',
  '--txt-record=all.test,one,twö',
  '--txt-record=all.test,',
  '--srv-host=all.test,gate.test,80,1,2',
  '--srv-host=_none._tcp.test',
  '--naptr-record=all.test,1,2,s,SIP+D2U,!a!b!,gate.test',
  '--caa-record=all.test,128,issue,ca.test',
  '--ptr-record=all.test,gate.test',
  '--dns-rr=all.test,2,026e73047465737400',
  '--dns-rr=all.test,6,026e73000361 2e6200 00000001 00000002 00000003 00000004 00000005',
  '--dns-rr=odd.test,2,04611b202800',
  ...Array.from({ length: 100 }, (_, index) => `--txt-record=large.test,${index}${'x'.repeat(100)}`),
  '--local=/77.10.in-addr.arpa/',
];

const NAMES = ['gate', 'four', 'alias', 'twice', 'all', 'odd', '_none._tcp', 'large', 'none', 'bücher', 'a.', 'a b'];
const TYPES = ['A', 'AAAA', 'ANY', 'CAA', 'CNAME', 'MX', 'NAPTR', 'NS', 'PTR', 'SOA', 'SRV', 'TXT'];

/** For the SOA of an alias that has none, Node says EBADRESP, and we ENODATA. */
const typesFor = (name: string) => TYPES.filter((type) => type !== 'SOA' || !/^(alias|twice)/.test(name));

let stack: Stack;

beforeAll(async () => {
  await sh(`ip link add eth0 type veth peer name wire
    ip address add ${HOST_ADDRESS}/24 dev wire
    ip link set wire up`);
  await startDnsmasq([...SERVES_ADDRESSES, ...ZONE]);
  stack = new Stack({ dns: [HOST_ADDRESS] });
  defer(() => stack.close());
  await stack.attach(packet({ name: 'eth0' }), { address: ['dhcp', 'fd77::2/64'] });
});

/** dnsmasq rotates its records, and Node 24 adds a `type` to some. */
function outcomeOf(result: Promise<unknown>, withType = false) {
  const text = (value) => JSON.stringify(value, (key, field) => (key === 'type' && !withType ? undefined : field));
  return result.then(
    (found) =>
      Array.isArray(found) ? found.map((each) => JSON.parse(text(each))).sort(byText) : JSON.parse(text(found)),
    (error) => ({ ...error, message: error.message }),
  );
}

const byText = (a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1);

async function compare(server: string, calls: [method: string, ...unknown[]][]) {
  const node = new dns.promises.Resolver({ timeout: 500, tries: 3 });
  const outcomes = [];
  for (const resolver of [stack.dns.promises, node]) {
    resolver.setServers([server]);
    const all = {};
    for (const [method, ...args] of calls)
      all[`${method} ${args}`] = await outcomeOf(resolver[method](...args), args[1] === 'ANY');
    outcomes.push(all);
  }
  stack.dns.setServers([HOST_ADDRESS]);
  expect(outcomes[0]).toEqual(outcomes[1]);
  return Object.values(outcomes[0]);
}

test.each([HOST_ADDRESS, HOST_IPV6_ADDRESS])('every type of record, and every error, from %s', async (server) => {
  const names = [...NAMES.map((name) => `${name}.test`), 'GATE.test.', 'gate', 'refused.example', ''];
  const before = stack.statistics().dns.sentOverTcp;
  const outcomes = await compare(server, [
    ...names.flatMap((name) => typesFor(name).map((type) => ['resolve', name, type])),
    ['resolve4', 'twice.test', { ttl: true }],
    ...['10.77.0.4', 'fd77::6', '10.77.0.44', '10.1.1.1', 'x'].map((address) => ['reverse', address]),
  ]);
  const codes = new Set(outcomes.map(({ code }) => code));
  expect(codes).toEqual(new Set([undefined, 'ENODATA', 'ENOTFOUND', 'EREFUSED', 'EBADNAME', 'EINVAL']));
  expect(stack.statistics().dns.sentOverTcp).toBeGreaterThan(before);
});

test.each([
  [`${HOST_ADDRESS}:54`, 'ECONNREFUSED'],
  ['10.77.0.111', 'ETIMEOUT'],
])('no server at %s', async (server, code) => {
  stack.sysctl.set('net.dns.tries', code === 'ETIMEOUT' ? 1 : 4);
  defer(() => stack.sysctl.set('net.dns.tries', 4));
  expect(await compare(server, [['resolve4', 'gate.test']])).toMatchObject([{ code }]);
});

test("`lookup` agrees with the C library's", async () => {
  const names = ['gate', 'gate.test', 'six', 'six.dev', 'far', 'twice', 'all.test.', 'none.test', 'none', 'a.example.'];
  const mapped = { family: 6, hints: dns.V4MAPPED };
  const calls = names.flatMap((name) => [{ all: true }, 4, 6, mapped].map((options) => [name, options]));
  const lookUpAll = (lookup, all) =>
    Promise.all(
      all.map((call) =>
        lookup(...call).then(
          (found) => [call, found],
          (error) => [call, error.message, error.code, error.syscall, error.hostname],
        ),
      ),
    );

  const settings = join(temporaryFolder(), 'resolv.conf');
  writeFileSync(settings, `nameserver ${HOST_ADDRESS}\nsearch dev.test test\n`);
  const program = `(${lookUpAll})(dns.promises.lookup, ${JSON.stringify(calls)}).then(JSON.stringify).then(console.log)`;
  const script = 'mount --bind "$0" /etc/resolv.conf && exec "$@"';
  const { stdout } = await run('unshare', ['--mount', 'sh', '-c', script, settings, process.execPath, '-e', program]);
  expect(await lookUpAll(stack.dns.promises.lookup, calls)).toEqual(JSON.parse(stdout));
});
