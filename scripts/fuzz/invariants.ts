// What must hold after every frame, timer and user call, whatever the peer has sent.
import assert from 'node:assert/strict';
import { mbufStatistics } from '../../mbuf/internal.js';
import type { Layers } from '../../stack/layers.js';
import type { Tcb } from '../../stack/tcp/tcb.js';
import type { Tcp } from '../../stack/tcp/tcp.js';
import { distance } from '../../stack/tcp/wire/sequence.js';
import { IP_START, repairChecksums } from './frames.js';

/** Cheaper than `assert`, since the message is built only on failure. */
function check(tcb: Tcb, holds: boolean, rule: string): void {
  if (!holds) throw new Error(`in ${tcb.state} (${tcb.phase}), this does not hold: ${rule}`);
}

export function checkInvariants(tcp: Tcp): void {
  const counts = { tcb: 0, halfOpen: 0, timeWait: 0 };
  let reassemblyStorage = 0;
  for (const connection of tcp.connections.all()) {
    counts[connection.kind]++;
    if (connection.kind !== 'tcb') continue;
    check(connection, connection.state !== 'CLOSED', 'a closed connection has left the table');
    reassemblyStorage += connection.reassembly?.storage ?? 0;
    if (connection.isOpening) check(connection, connection.retransmitTimer.running, 'the SYN will be sent again');
    else checkOpenConnection(connection);
  }
  assert.equal(tcp.halfOpenCount, counts.halfOpen, 'the count of half-open connections');
  assert.equal(tcp.timeWaitCount, counts.timeWait, 'the count of TIME-WAIT states');
  assert.equal(tcp.reassemblyStorage, reassemblyStorage, 'the memory charged for out-of-order data');
}

function checkOpenConnection(tcb: Tcb): void {
  const { flightSize, sendBuffer, rtt, state } = tcb;
  check(tcb, flightSize >= 0, 'sndUna <= sndNxt');
  check(tcb, flightSize <= sendBuffer.length + Number(tcb.finSent), 'what is in flight is in the send buffer');
  check(tcb, tcb.mss > 0 && tcb.sndWnd >= 0 && tcb.sndWnd <= tcb.maxSndWnd, 'the MSS and the send window are sane');
  check(tcb, Number.isFinite(tcb.cwnd) && tcb.cwnd >= 0 && tcb.ssthresh > 0, 'cwnd and ssthresh are sane');
  check(tcb, !rtt.known || (rtt.srtt >= 0 && rtt.rttvar >= 0 && Number.isFinite(rtt.srtt)), 'the RTT is sane');
  check(tcb, distance(tcb.rcvNxt, tcb.rcvAdv) >= -Number(tcb.finReceived), 'no data was taken beyond the window');
  check(tcb, tcb.receiveBuffer.length <= Math.max(tcb.sizes.receive, 0xffff), 'the receive buffer is within its size');
  check(
    tcb,
    tcb.finReceived === ['CLOSE-WAIT', 'CLOSING', 'LAST-ACK'].includes(state),
    "the peer's FIN fits the state",
  );
  check(tcb, !tcb.finSent || tcb.isFinishing || state === 'FIN-WAIT-2', 'our FIN fits the state');
  const hasWork = flightSize > 0 || tcb.unsent > 0 || tcb.isFinishing;
  check(tcb, !hasWork || tcb.retransmitTimer.running, 'a timer runs while anything is unacknowledged');
  checkScoreboard(tcb);
}

function checkScoreboard(tcb: Tcb): void {
  const { ranges, inFlight, lost, sackedBytes } = tcb.scoreboard;
  const bytes = { inFlight: 0, lost: 0, sacked: 0 };
  let seq = tcb.sndUna;
  for (let range = ranges.first; range !== null; range = range.next) {
    check(tcb, range.start === seq && range.length > 0, 'the scoreboard has no gap, overlap or empty range');
    bytes[range.status] += range.length;
    seq = range.end;
  }
  check(tcb, seq === tcb.sndNxt, 'the scoreboard ends at sndNxt');
  const agree = bytes.inFlight === inFlight.bytes && bytes.lost === lost.bytes && bytes.sacked === sackedBytes;
  check(tcb, agree, "the scoreboard's totals are those of its ranges");
}

/** What the stack forwards keeps the checksum that it came with. */
export function checkSentFrame(frame: Buffer, mtu: number, isForwarded = false): void {
  assert(frame.length <= IP_START + mtu, 'a frame was sent that is larger than the MTU');
  if (isForwarded) return;
  const repaired = Buffer.from(frame);
  repairChecksums(repaired);
  assert(repaired.equals(frame), 'a frame was sent with a wrong checksum');
}

/** For when every socket is closed and every time-out has passed. */
export function checkNothingIsLeft({ core, ip, tcp }: Layers): void {
  const left = {
    connections: tcp.connections.size,
    bufferGrowth: tcp.bufferGrowth,
    starvedWriters: tcp.starvedWriters.size,
    neighbours: ip.versions.flatMap(({ links }) => [...links.values()].flatMap((link) => link.neighbours.all())).length,
    timers: Number(core.scheduler.timers.earliest !== Infinity),
    mbufs: mbufStatistics().pools.reduce((total, { inUse }) => total + inUse, 0),
  };
  assert(
    Object.values(left).every((count) => count === 0),
    `something leaked: ${JSON.stringify(left)}`,
  );
}
