// A traceroute on a raw socket, across three simulated routers: npx tsx examples/traceroute.ts [10.0.4.2 | fd00:4::2]
import { isIPv6 } from 'node:net';
import type { Stack } from 'tapstack';
import { Network } from 'tapstack/sim';

const ICMP = { family: 4, protocol: 1, echo: 8, reply: 0, timeExceeded: 11, quoteStart: 8 + 20 } as const;
const ICMPV6 = { family: 6, protocol: 58, echo: 128, reply: 129, timeExceeded: 3, quoteStart: 8 + 40 } as const;

const network = new Network();

/** Sends echo requests with ever more hops to live. Each router at which one runs out says so. */
async function traceroute(stack: Stack, destination: string): Promise<void> {
  const { family, protocol, echo, reply, timeExceeded, quoteStart } = isIPv6(destination) ? ICMPV6 : ICMP;
  const socket = stack.raw.createSocket({ family, protocol });
  for (let hops = 1, isOver = false; hops <= 30 && !isOver; hops++) {
    const request = Buffer.of(echo, 0, 0, 0, 0x74, 0x72, 0, hops);
    const answer = new Promise<{ type?: number; address: string }>((resolve) => {
      socket.removeAllListeners('message').on('message', (message, { address }) => {
        // A reply has the request's identifier and sequence number, and an error quotes them.
        const ours = message.subarray(message[0] === reply ? 0 : quoteStart);
        if (ours.subarray(4, 8).equals(request.subarray(4))) resolve({ type: message[0], address });
      });
    });
    const start = network.now;
    socket.setTTL(hops);
    socket.send(request, destination);
    const hop = await Promise.race([answer, network.sleep(3000)]);
    console.log(hops, hop ? `${hop.address}  ${(network.now - start).toFixed(0)} ms` : '*');
    isOver = hop !== undefined && hop.type !== timeExceeded;
  }
  socket.close();
}

const on = (subnet: number, host: number): string[] => [`10.0.${subnet}.${host}/24`, `fd00:${subnet}::${host}/64`];
const here = network.host(on(1, 2));
for (const subnet of [1, 2, 3]) network.router([on(subnet, 1), { address: on(subnet + 1, 9), delayMs: 5 }]);
network.host(on(4, 2));

await network.run(() => traceroute(here, process.argv[2] ?? '10.0.4.2'));
await network.close();
