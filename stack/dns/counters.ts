export const DNS_COUNTERS = {
  sent: 'queries sent',
  sentOverTcp: 'queries sent again over TCP, after a truncated answer',
  answered: 'queries answered',
  timeouts: 'times that a server did not answer in time',
  serverFailures: 'times that a server could not be reached, or could not answer',
  cacheHits: 'questions answered from the cache',
  dropMalformed: 'answers that could not be read',
  dropUnexpected: 'answers with the wrong id or question',
} as const;
