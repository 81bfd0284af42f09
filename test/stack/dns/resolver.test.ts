import { TRUNCATED_RESPONSE } from 'dns-packet';
import { describe, expect, test } from 'vitest';
import { dnsNetwork, record, response, soa } from './server.js';

const WEB = ['10.0.0.80'];
const BOTH = ['10.0.0.1', '10.0.0.2'];
const silence = () => undefined;
const forged = { answers: [record('web.test', 'A', '6.6.6.6')] };

describe('a query', () => {
  test('asks for recursion with EDNS, from a random port with a random id, and leaves no socket', async () => {
    const { network, server, client } = dnsNetwork();
    await network.run(() => client.ping('10.0.0.1'));
    const names = Array.from({ length: 200 }, (_, index) => `n${index}.test`);
    await network.run(() => Promise.allSettled(names.map((name) => client.dns.promises.resolve4(name))));
    expect(server.heard[0]).toMatchObject({ flag_rd: true, additionals: [{ type: 'OPT', udpPayloadSize: 1232 }] });
    for (const field of ['id', 'port']) {
      const steps = server.heard.slice(1).map((query, index) => query[field] - server.heard[index][field]);
      expect(new Set(steps).size).toBeGreaterThan(190);
    }
    expect(client.sockets()).toEqual([]);
  });

  test('ignores an answer with the wrong source, id or question, and one that is malformed', async () => {
    const { server, second, client, ask } = dnsNetwork();
    server.answer = (query) => {
      const send = (bytes, socket = server.socket) => socket.send(bytes, query.port, '10.0.0.9');
      const asking = (change) => response({ ...query, questions: [{ ...query.questions[0], ...change }] }, forged);
      send(response(query, forged), second.socket);
      send(response(query, forged), server.host.dgram.createSocket('udp4'));
      send(response({ ...query, id: query.id ^ 1 }, forged));
      for (const change of [{ name: 'wet.test' }, { type: 'AAAA' }, { class: 'CH' }]) send(asking(change));
      send(response(query, { ...forged, type: 'query' }));
      send(response({ ...query, questions: [] }, forged));
      for (const end of [0, 11, -1, -5]) send(response(query, forged).subarray(0, end));
      return server.heard.length > 1 && server.lookUp(query);
    };
    expect(await ask()).toEqual(WEB);
    expect(client.statistics().dns).toMatchObject({ dropUnexpected: 12, dropMalformed: 8 });
  });

  test('takes no record that is about another name', async () => {
    const { server, ask } = dnsNetwork();
    server.answer = () => ({ answers: [record('other.test', 'A', '6.6.6.6'), record('WEB.test', 'A', WEB[0])] });
    expect(await ask()).toEqual(WEB);
  });

  test('ends with EBADRESP if all that comes is malformed', async () => {
    const { server, ask } = dnsNetwork();
    server.answer = (query) => Buffer.concat([response(query, forged).subarray(0, -6), Buffer.of(0, 2, 6, 6, 6, 6)]);
    expect(await ask()).toBe('EBADRESP');
  });

  test('goes without EDNS to a server that does not know it', async () => {
    const { server, ask } = dnsNetwork();
    server.answer = (query) => (query.additionals.length > 0 ? { flags: 1, questions: [] } : server.lookUp(query));
    expect(await ask()).toEqual(WEB);
  });

  test('is shared by all who ask the same at once', async () => {
    const { network, server, client } = dnsNetwork();
    const all = await network.run(() => Promise.all(['web.test', 'WEB.test.'].map(client.dns.promises.resolve4)));
    expect([all, server.heard.length]).toEqual([[WEB, WEB], 1]);
  });

  test('is cancelled when the stack closes, and so is any later one', async () => {
    const { network, server, client, ask } = dnsNetwork();
    server.answer = () => void client.close();
    expect([await ask(), await ask('lookup'), Math.floor(network.now / 1000)]).toEqual(['ECANCELLED', 'ECANCELLED', 0]);
  });
});

describe('after a truncated answer', () => {
  function truncating(overTcp) {
    const world = dnsNetwork();
    world.server.answer = (query) => (query.over === 'udp' ? { ...forged, flags: TRUNCATED_RESPONSE } : overTcp(query));
    return world;
  }

  test('the whole one comes over TCP, in any pieces', async () => {
    const answers = Array.from({ length: 2000 }, (_, index) =>
      record('web.test', 'A', `10.1.${index >> 8}.${index & 255}`),
    );
    const { ask } = truncating(() => ({ answers }));
    expect(await ask()).toEqual(answers.map(({ data }) => data));
  });

  test.each([
    ['ends the connection', ({ connection }) => void connection.end('\0'), 'ECONNREFUSED'],
    ['resets it', ({ connection }) => void connection.resetAndDestroy(), 'ECONNREFUSED'],
    ['answers another question', (query) => response({ ...query, id: query.id ^ 1 }), 'EBADRESP'],
    ['truncates again', () => ({ flags: TRUNCATED_RESPONSE }), 'EBADRESP'],
    ['says nothing', silence, 'ETIMEOUT'],
  ])('a server that %s gives an error, and leaves nothing', async (_, overTcp, code) => {
    const { client, ask, wait } = truncating(overTcp);
    expect(await ask()).toBe(code);
    await wait(200_000);
    expect(client.sockets()).toEqual([]);
  });

  test('a server without TCP gives an error', async () => {
    const { server, ask } = truncating(silence);
    server.listener.close();
    expect(await ask()).toBe('ECONNREFUSED');
  });
});

describe('servers', () => {
  test('are asked in turn, for twice as long in each round', async () => {
    const { network, server, second, ask } = dnsNetwork(BOTH);
    server.answer = second.answer = silence;
    expect(await ask()).toBe('ETIMEOUT');
    expect([server, second].map(({ heard }) => heard.map(({ at }) => at))).toEqual([
      [0, 2, 6, 14],
      [1, 4, 10, 22],
    ]);
    expect(network.now).toBeCloseTo(30_000, -1);
  });

  test('one that stood in for a silent one is asked first for a minute', async () => {
    const { server, ask, wait } = dnsNetwork(BOTH);
    server.answer = silence;
    expect(await ask()).toEqual(WEB);
    await ask('resolve4', 'b.test');
    await wait(60_000);
    await ask('resolve4', 'c.test');
    expect(server.questions()).toEqual(['A web.test', 'A c.test']);
  });

  test.each([
    [1, 'EFORMERR'],
    [2, 'ESERVFAIL'],
    [4, 'ENOTIMP'],
    [5, 'EREFUSED'],
  ])('one that answers with code %d is passed over at once, and gives %s if none does better', async (flags, code) => {
    const { network, server, second, ask } = dnsNetwork(BOTH);
    server.answer = () => ({ flags });
    expect([await ask(), Math.floor(network.now / 1000)]).toEqual([WEB, 0]);
    second.answer = silence;
    expect(await ask('resolve4', 'b.test')).toBe(code);
  });

  test('an answer counts though it comes after its turn', async () => {
    const { network, client, ask } = dnsNetwork();
    await network.run(() => client.ping('10.0.0.1'));
    network.setLink(client, { delayMs: 4500 });
    expect(await ask()).toEqual(WEB);
  });

  test('one that does not answer ARP gives an error, without spinning', async () => {
    const { network, client, ask } = dnsNetwork(['10.0.0.77']);
    expect(await ask()).toBe('ETIMEOUT');
    expect(await ask('lookup')).toBe('EAI_AGAIN');
    expect(network.now).toBeCloseTo(30_000, -1);
    expect(client.statistics().dns.sent).toBe(12);
    expect(client.interfaces()[1].counters.ifi_opackets).toBeLessThan(40);
    expect(client.sockets()).toEqual([]);
  });

  test.each([[['10.0.0.1:54']], [['10.9.9.9']], [['fd00::1']], [['10.0.0.255']], [[]]])(
    '%j cannot be reached, which is known at once',
    async (servers) => {
      const { network, ask } = dnsNetwork(servers);
      expect([await ask(), Math.floor(network.now / 1000)]).toEqual(['ECONNREFUSED', 0]);
    },
  );
});

describe('aliases', () => {
  test('are followed from reply to reply, and bound the TTL', async () => {
    const { server, ask } = dnsNetwork();
    server.records.push(record('a.test', 'CNAME', 'B.test', 9), record('b.test', 'CNAME', 'web.test'));
    expect(await ask('resolve4', 'a.test', { ttl: true })).toEqual([{ address: WEB[0], ttl: 9 }]);
    expect(await ask('resolveCname', 'a.test')).toEqual(['B.test']);
  });

  test('in a loop lead nowhere', async () => {
    const { server, ask } = dnsNetwork();
    server.records = [record('a.test', 'CNAME', 'b.test', 0), record('b.test', 'CNAME', 'a.test', 0)];
    expect(await ask('lookup', 'a.test', 4)).toBe('ENOTFOUND');
    expect(server.heard).toHaveLength(17);
  });
});

describe('the cache', () => {
  test('keeps an answer for its TTL, and counts that down', async () => {
    const { server, ask, wait } = dnsNetwork();
    const ttl = async () => [(await ask('resolve4', 'web.test', { ttl: true }))[0].ttl, server.heard.length];
    expect(await ttl()).toEqual([60, 1]);
    await wait(59_500);
    expect(await ttl()).toEqual([1, 1]);
    await wait(500);
    expect(await ttl()).toEqual([60, 2]);
  });

  test.each([
    ['a TTL of 0', { answers: [record('web.test', 'A', WEB[0], 0)] }, 0],
    ['a TTL with its top bit set', { answers: [record('web.test', 'A', WEB[0], 2 ** 31)] }, 0],
    ['a TTL of a year', { answers: [record('web.test', 'A', WEB[0], 31_536_000)] }, 86_400],
    ['no such name', { flags: 3, authorities: [soa(300, 20)] }, 20],
    ['no such record', { authorities: [soa(10, 20)] }, 10],
    ['no such name, without an SOA', { flags: 3 }, 0],
    ['a failure', { flags: 2, authorities: [soa(10, 20)] }, 0],
    ['a huge answer', { answers: Array(300).fill(record('web.test', 'A', WEB[0])) }, 0],
  ])('keeps %s for as long as it should', async (_, reply, seconds) => {
    const { server, ask, wait } = dnsNetwork();
    server.answer = () => reply;
    const first = await ask();
    await wait(Math.max(seconds * 1000 - 500, 0));
    expect([await ask(), server.heard.length]).toEqual([first, seconds > 0 ? 1 : 2]);
    await wait(500);
    server.heard.length = 0;
    await ask();
    expect(server.heard).toHaveLength(1);
  });

  test('holds the 512 answers that were used last', async () => {
    const { network, server, client, ask } = dnsNetwork();
    server.answer = ({ name }) => ({ answers: [record(name, 'A', WEB[0])] });
    for (const name of ['used', 'old', 'used']) await ask('resolve4', name);
    const names = Array.from({ length: 511 }, (_, index) => `n${index}`);
    await network.run(() => Promise.all(names.map(client.dns.promises.resolve4)));
    server.questions();
    for (const name of ['used', 'old']) await ask('resolve4', name);
    expect(server.questions()).toEqual(['A old']);
  });

  test('is emptied when the stack loses an address', async () => {
    const { server, client, ask } = dnsNetwork(undefined, { address: ['10.0.0.9/24', '10.1.0.9/24'] });
    await ask();
    client.removeAddress('sim0', '10.1.0.9');
    expect([await ask(), server.heard.length]).toEqual([WEB, 2]);
  });

  test("does not give one server's answer for another's", async () => {
    const { second, client, ask } = dnsNetwork();
    second.records = [record('web.test', 'A', '10.0.0.81')];
    await ask();
    client.dns.setServers(['10.0.0.2']);
    expect(await ask()).toEqual(['10.0.0.81']);
  });
});
