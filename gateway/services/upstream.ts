// Asking the host's name servers, on sockets that last for one question.
import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { connect } from 'node:net';
import { codedError } from '../../stack/core/errors.js';
import { NOERROR, REFUSED, SERVFAIL } from '../../stack/dns/message.js';
import { formatServer, readServer, type Server } from '../../stack/dns/servers.js';
import { formatAddress } from '../../stack/net/address-text.js';
import { isIpv6 } from '../../stack/net/address.js';
import {
  buildAnswer,
  buildUpstreamQuery,
  codeOf,
  isAnswerTo,
  isTruncated,
  type Query,
  splitMessage,
  TYPE_A,
  TYPE_AAAA,
  withLength,
} from './dns-message.js';
import { hostsFile, resolvConf } from '../../stack/node/host-files.js';

/** Gives the answer, with the query's own id. With `whole`, one that is truncated is asked for again over TCP. */
export type Resolver = (query: Query, whole: boolean, signal: AbortSignal) => Promise<Buffer>;

/** How long each server is given, in each round. A guest waits five seconds before it asks again. */
const ROUNDS_MS = [1500, 3000];
const TCP_MS = 5000;
const MOST_SERVERS = 3;
/** Each holds a socket. */
const MOST_QUESTIONS = 1024;

/** Without `given` servers, it does as the host does. */
export function createResolver(given: readonly Server[] | null): Resolver {
  let underWay = 0;
  return async (query, whole, signal) => {
    const listed =
      given === null && [TYPE_A, TYPE_AAAA].includes(query.type) ? hostsFile.value.get(query.name) : undefined;
    if (listed !== undefined) return buildAnswer(query, NOERROR, listed);
    if (underWay >= MOST_QUESTIONS) throw codedError('ENOBUFS', 'too many lookups are under way');
    underWay++;
    const answer = await askInTurn(given ?? hostServers(), query, whole, signal).finally(() => underWay--);
    answer.writeUInt16BE(query.id);
    return answer;
  };
}

/** resolv.conf(5): with none listed, the server is this machine. */
function hostServers(): Server[] {
  const { servers } = resolvConf.value;
  return (servers.length > 0 ? servers.slice(0, MOST_SERVERS) : ['127.0.0.1']).flatMap(
    (text) => readServer(text) ?? [],
  );
}

async function askInTurn(
  servers: readonly Server[],
  query: Query,
  whole: boolean,
  signal: AbortSignal,
): Promise<Buffer> {
  let [refusal, failure]: [Buffer | null, unknown] = [null, null];
  for (const patienceMs of ROUNDS_MS) {
    for (const server of servers) {
      signal.throwIfAborted();
      try {
        let answer = await exchange(overUdp, server, query, patienceMs, signal);
        if (whole && isTruncated(answer)) answer = await exchange(overTcp, server, query, TCP_MS, signal);
        if (codeOf(answer) !== SERVFAIL && codeOf(answer) !== REFUSED) return answer;
        refusal = answer;
      } catch (error) {
        failure = error;
      }
    }
    if (refusal !== null) return refusal;
  }
  throw failure;
}

/** Sends a message, reports what comes back, and gives the way to close its socket. */
type Transport = (
  server: Server,
  message: Buffer,
  onMessage: (bytes: Buffer) => void,
  onError: (error: Error) => void,
) => () => void;

async function exchange(
  transport: Transport,
  server: Server,
  query: Query,
  ms: number,
  signal: AbortSignal,
): Promise<Buffer> {
  const id = randomInt(0x1_0000);
  const cleanUps: (() => void)[] = [];
  try {
    return await new Promise<Buffer>((resolve, reject) => {
      const giveUp = (): void => reject(codedError('ETIMEDOUT', `${formatServer(server)} does not answer`));
      const timer = setTimeout(giveUp, ms);
      signal.addEventListener('abort', giveUp);
      cleanUps.push(
        () => clearTimeout(timer),
        () => signal.removeEventListener('abort', giveUp),
      );
      const onMessage = (bytes: Buffer): void => {
        if (isAnswerTo(query, id, bytes)) resolve(bytes);
      };
      cleanUps.push(transport(server, buildUpstreamQuery(query, id), onMessage, reject));
    });
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}

const overUdp: Transport = ({ address, port }, message, onMessage, onError) => {
  const socket = createSocket(isIpv6(address) ? 'udp6' : 'udp4', onMessage).on('error', onError);
  socket
    .once('connect', () => socket.send(message, (error) => error !== null && onError(error)))
    .connect(port, formatAddress(address));
  return () => socket.close();
};

const overTcp: Transport = (server, message, onMessage, onError) => {
  let received = Buffer.alloc(0);
  const socket = connect(server.port, formatAddress(server.address)).on('error', onError);
  socket.on('end', () => onError(codedError('ECONNRESET', `${formatServer(server)} closed the connection`)));
  socket.on('data', (chunk) => {
    const [answer] = splitMessage((received = Buffer.concat([received, chunk]))) ?? [];
    if (answer === undefined) return;
    onMessage(answer);
    onError(codedError('EPROTO', `${formatServer(server)} answered another question`));
  });
  socket.write(withLength(message));
  return () => socket.destroy();
};
