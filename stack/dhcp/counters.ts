export const DHCP_COUNTERS = {
  sent: 'messages sent',
  received: 'messages received',
  leases: 'addresses taken into use',
  renewals: 'leases extended',
  refusals: 'requests that a server refused',
  expiries: 'leases that ran out',
  conflicts: 'addresses declined because they were in use',
  dropMalformed: 'messages that could not be read',
  dropUnexpected: 'messages for another client, or for no request that is open',
  dropUnusable: 'offers and acknowledgements without a possible address, server or lease time',
} as const;
