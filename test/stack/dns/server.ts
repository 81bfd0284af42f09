// Name servers that a test scripts, and their client, on a simulated network.
import dnsPacket from 'dns-packet';
import { createNetwork } from '../../drivers/sim/support.js';

export const record = (name: string, type: string, data: unknown, ttl = 60) => ({ name, type, data, ttl });
export const soa = (ttl: number, minimum: number) => record('test', 'SOA', { mname: 'a', rname: 'b', minimum }, ttl);
export const response = ({ id, questions }, fields = {}) =>
  dnsPacket.encode({ type: 'response', id, questions, ...fields });

export class NameServer {
  readonly heard = [];
  records = [record('web.test', 'A', '10.0.0.80')];
  readonly socket;
  readonly listener;
  /** The fields of the reply, its bytes, or nothing. */
  answer = (query) => this.lookUp(query);

  constructor(
    network,
    readonly host,
  ) {
    const hear = (bytes: Buffer, details: object) => {
      const packet = dnsPacket.decode(bytes);
      const query = { ...packet, ...packet.questions[0], ...details, at: Math.round(network.now / 1000) };
      this.heard.push(query);
      const reply = this.answer(query);
      return !reply || Buffer.isBuffer(reply) ? reply : response(query, reply);
    };
    this.socket = host.dgram.createSocket('udp4').bind(53);
    this.socket.on('message', (bytes, { address, port }) => {
      const reply = hear(bytes, { port, over: 'udp' });
      if (reply) this.socket.send(reply, port, address);
    });
    this.listener = host.net.createServer({ noDelay: true }).listen(53);
    this.listener.on('connection', (connection) => {
      connection.on('error', () => {});
      connection.on('data', async (bytes) => {
        const reply = hear(bytes.subarray(2), { over: 'tcp', connection });
        if (!reply) return;
        connection.write(Buffer.of(reply.length >> 8));
        await network.sleep(1);
        connection.write(Buffer.concat([Buffer.of(reply.length), reply]));
      });
    });
  }

  lookUp({ name, type }) {
    const known = this.records.filter((each) => each.name === name);
    return { flags: known.length > 0 ? 0 : 3, answers: known.filter((each) => [type, 'CNAME'].includes(each.type)) };
  }

  questions() {
    return this.heard.splice(0).map(({ name, type }) => `${type} ${name}`);
  }
}

export function dnsNetwork(dns = ['10.0.0.1'], { address = '10.0.0.9/24', ...options } = {}) {
  const network = createNetwork();
  const [server, second] = [1, 2].map((last) => new NameServer(network, network.host(`10.0.0.${last}/24`)));
  const client = network.host(address, { dns, ...options });
  /** The result, or the code of the error. */
  const ask = (method = 'resolve4', name = 'web.test', ...rest) =>
    network.run(() => client.dns.promises[method](name, ...rest).catch(({ code }) => code));
  return { network, server, second, client, ask, wait: (ms: number) => network.run(() => network.sleep(ms)) };
}
