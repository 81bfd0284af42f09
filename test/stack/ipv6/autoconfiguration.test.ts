import { describe, expect, test } from 'vitest';
import { formatAddress } from '../../../stack/net/address-text.js';
import { describeRoute } from '../../../stack/reports.js';
import { IpHost, wired6 } from '../../support/ip/host.js';
import {
  advert,
  mtuOption,
  nameServers,
  option,
  OVERRIDE,
  prefix,
  ROUTER,
  ROUTER_MAC,
  routerAdvert,
  searchList,
} from '../../support/ip/ipv6-packets.js';
import { STACK_MAC } from '../../support/ip/packets.js';

const [HOUR, FOR_EVER] = [3600, 0xffff_ffff];
const FAR = '2001:db8:ffff::1';

function slaac(options = {}) {
  const host = new IpHost();
  const link = host.attach({ address: 'slaac', ...options });
  const { ip } = host.layers;
  const service = () => [...ip.nameServices][0];
  const wire = {
    host,
    link,
    socket: host.socket({ address: '::' }),
    wait: (seconds) => host.wait(seconds * 1000),
    globals: () => link.addresses().filter((address) => !address.startsWith('fe80')),
    routes: () =>
      ip.routes.all
        .map(describeRoute)
        .filter(({ destination }) => /^(2001|::\/0)/.test(destination))
        .map(({ destination, gateway }) => gateway ?? destination),
    names: () => [...service().servers.map(formatAddress), ...service().search],
    /** Takes two seconds, in which new addresses become usable. */
    hear(options, fields = {}) {
      link.input(routerAdvert({ options, ...fields }));
      wire.wait(2);
      link.take();
    },
  };
  wire.wait(2);
  return wire;
}

const solicitationsOf = (link) => link.take().filter(({ type }) => type === 133);

test('routers are asked for ever more rarely, until one answers, and again once it has gone', () => {
  const { link, wait, hear } = slaac();
  wait(100);
  const asked = solicitationsOf(link);
  expect(asked).toHaveLength(5);
  expect(asked.at(-1)).toMatchObject({ to: 'ff02::2', mac: STACK_MAC, ttl: 255, valid: true });
  hear([], { lifetime: 1000 });
  wait(997);
  expect(solicitationsOf(link)).toEqual([]);
  wait(10);
  expect(solicitationsOf(link)).not.toEqual([]);
});

test('an advert gives an address, routes, a hop limit, an MTU and name servers', () => {
  const { link, socket, hear, globals, routes, names } = slaac();
  const dns = [nameServers(60, '2001:db8::53', 'fe80::53'), searchList(60, 'a.example', 'b.example')];
  hear([option(200, 1), prefix('2001:db8::'), mtuOption(1400), ...dns], { hopLimit: 33 });
  expect(globals()).toEqual([expect.stringMatching(/^2001:db8:.*\/64$/)]);
  expect(routes()).toEqual(['2001:db8::/64', ROUTER]);
  expect(names()).toEqual(['2001:db8::53', 'fe80::53%test0', 'a.example', 'b.example']);
  socket.send(Buffer.alloc(2000), FAR);
  const [first] = link.take();
  expect(first).toMatchObject({ from: globals()[0].split('/')[0], toMac: ROUTER_MAC, ttl: 33 });
  expect(first.packet.length).toBe(1400);
});

test('each goes when its own lifetime ends', () => {
  const { wait, hear, globals, routes, names } = slaac();
  hear([prefix('2001:db8::', { valid: 300 }), nameServers(100, '2001:db8::53')], { lifetime: 200 });
  const counts = () => [names(), routes(), globals()].map((each) => each.length);
  const after = (seconds) => (wait(seconds), counts());
  expect([after(97), after(1), after(100), after(100)]).toEqual([
    [1, 2, 1],
    [0, 2, 1],
    [0, 1, 1],
    [0, 0, 0],
  ]);
});

test('an infinite lifetime, and one of many years, outlast a year', () => {
  const { wait, hear, globals } = slaac();
  hear([prefix('2001:db8:1::', { valid: FOR_EVER }), prefix('2001:db8:2::', { valid: FOR_EVER - 1 })]);
  wait(365 * 24 * HOUR);
  expect(globals()).toHaveLength(2);
});

test('no advert leaves an address less than two hours (RFC 4862 §5.5.3)', () => {
  const { wait, hear, globals } = slaac();
  hear([prefix('2001:db8::')]);
  hear([prefix('2001:db8::', { valid: 0 })]);
  wait(2 * HOUR - 3);
  expect(globals()).toHaveLength(1);
  wait(1);
  expect(globals()).toEqual([]);
});

test('after renumbering, new traffic comes from the new prefix', () => {
  const { link, socket, hear } = slaac();
  hear([prefix('2001:db8:ffff:1::')]);
  hear([prefix('2001:db8:ffff:1::', { preferred: 0 }), prefix('2001:db8:2::')]);
  socket.send('x', FAR);
  expect(link.take()).toMatchObject([{ from: expect.stringMatching(/^2001:db8:2:/) }]);
});

test('an address is the same whenever its prefix comes, and unrelated to that of another', () => {
  const endOfAddressIn = (network) => {
    const { hear, globals } = slaac();
    hear([prefix(network)]);
    return globals()[0].split(':').slice(-3).join();
  };
  expect(endOfAddressIn('2001:db8:1::')).toBe(endOfAddressIn('2001:db8:1::'));
  expect(endOfAddressIn('2001:db8:1::')).not.toBe(endOfAddressIn('2001:db8:2::'));
});

test.each([
  ['that is not for addresses', prefix('2001:db8::', { flags: 0x80 }), 0, ['2001:db8::/64']],
  ['that is not on the link (RFC 5942)', prefix('2001:db8::', { flags: 0x40 }), 1, []],
  ['of another length', prefix('2001:db8::', { length: 48 }), 0, ['2001:db8::/48']],
  ['of an impossible length', prefix('2001:db8::', { length: 129 }), 0, []],
  ['that is preferred for longer than it is valid', prefix('2001:db8::', { flags: 0x40, preferred: 90_000 }), 0, []],
  ['that is cut short', option(3, 0x40c0, 1, 1), 0, []],
  ['of groups', prefix('ff02::'), 0, []],
])('a prefix %s gives only what it may', (_, given, addresses, subnets) => {
  const { hear, globals, routes } = slaac();
  hear([given]);
  expect([globals().length, routes()]).toEqual([addresses, [...subnets, ROUTER]]);
});

test.each([1279, 9000])('an MTU of %i is not taken', (mtu) => {
  const { link, socket, hear } = slaac();
  hear([prefix('2001:db8::'), mtuOption(mtu)]);
  socket.send(Buffer.alloc(2000), FAR);
  expect(link.take()[0].packet.length).toBe(1496);
  hear([mtuOption(1400)]);
  hear([mtuOption(mtu)]);
  socket.send(Buffer.alloc(2000), FAR);
  expect(link.take()[0].packet.length).toBe(1400);
});

describe('the default route', () => {
  test.each([
    ['advertises a lifetime of 0', routerAdvert({ lifetime: 0 })],
    ['says that it is a host', advert({ target: ROUTER, fromMac: ROUTER_MAC, flags: OVERRIDE, to: 'ff02::1' })],
  ])('goes when its router %s', (_, frame) => {
    const { link, hear, routes } = slaac();
    hear([]);
    link.input(frame);
    expect(routes()).toEqual([]);
  });

  test('passes to another router when the first stops answering', () => {
    const { link, socket, wait, hear } = slaac();
    hear([prefix('2001:db8::')]);
    hear([], { from: 'fe80::98', fromMac: '02:00:00:00:00:98' });
    socket.send('x', FAR);
    wait(8);
    socket.send('x', FAR);
    const sent = link.take().filter(({ to }) => to === FAR);
    expect(sent.map(({ toMac }) => toMac)).toEqual([ROUTER_MAC, '02:00:00:00:00:98']);
  });

  test("is the user's, if one was named", () => {
    const { hear, routes } = slaac({ gateway: 'fe80::1' });
    hear([]);
    expect(routes()).toEqual(['fe80::1']);
  });
});

test('an advert from beyond the link is a counted drop', () => {
  const { host, hear, routes } = slaac();
  hear([], { from: '2001:db8::99' });
  hear([], { ttl: 254 });
  expect([routes(), host.drops()]).toEqual([[], { 'nd.dropOffLink': 2 }]);
});

test('an interface without `slaac` takes nothing from adverts', () => {
  const { host, link, layers } = wired6();
  const before = [link.addresses(), layers.ip.routes.all];
  link.input(routerAdvert({ options: [prefix('2001:db8::')] }));
  host.wait(5000);
  expect([link.addresses(), layers.ip.routes.all]).toEqual(before);
  expect(host.drops()).toEqual({ 'nd.dropUnwanted': 1 });
});

test('a flood of adverts fills each kind to its limit, and pushes out nothing that was there', () => {
  const { link, wait, hear, globals, routes, names } = slaac();
  hear([prefix('2001:db8::'), nameServers(HOUR, '2001:db8::53')]);
  const before = [globals(), routes(), names()].flat();
  for (let n = 1; n < 2000; n++) {
    const options = [
      prefix(`2001:db8:${n}::`),
      nameServers(HOUR, `2001:db8::1:${n}`),
      searchList(HOUR, `n${n}.example`),
    ];
    link.input(routerAdvert({ from: `fe80::1:${n}`, options }));
  }
  wait(2);
  expect([globals(), routes(), names()].map((each) => each.length)).toEqual([16, 16 + 8, 8 + 8]);
  expect([globals(), routes(), names()].flat()).toEqual(expect.arrayContaining(before));
  expect(link.groups).toHaveLength(1 + 1 + 16);
});

test('a detached interface leaves no address, route, name server or timer', () => {
  const { host, link, hear, routes } = slaac();
  hear([prefix('2001:db8::'), nameServers(HOUR, '2001:db8::53')]);
  const { ip } = host.layers;
  ip.detach(link.ifp);
  link.take();
  host.wait(10_000);
  expect([routes(), ip.addresses.all().length, ip.nameServices.size, link.take()]).toEqual([[], 2, 0, []]);
  expect(host.clock.step(Infinity)).toBe(false);
});
