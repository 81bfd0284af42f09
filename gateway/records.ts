/** What is known of a flow, or of a lookup, before it is let through. */
export interface FlowRequest {
  protocol: 'tcp' | 'udp' | 'icmp' | 'dns';
  /** Where the guest sent it. For a published port, the client. */
  address: string;
  /** Null for an echo. */
  port: number | null;
  /** The name that is looked up, or for which the guest was given the address. Odd bytes are written as `\DDD`. */
  name: string | null;
}

/** A line of the flow log. */
export interface FlowRecord extends FlowRequest {
  verdict: 'allowed' | 'denied' | 'failed';
  /** The rule or other ground of the verdict, or why it failed. */
  reason: string;
  /** Payload from the guest. */
  bytesSent: number;
  bytesReceived: number;
  durationMs: number;
}

/** A row of `tapstack netstat`. */
export interface FlowReport extends FlowRecord {
  open: boolean;
}
