// What integration tests are written with. Each test file runs in a new network namespace, with loopback up.
export { defer } from './clean-up.js';
export { HOST_ADDRESS, spawnTapstack, STACK_ADDRESS, startDaemon, TAPSTACK, tapstack } from './daemon.js';
export { temporaryFolder } from './files.js';
export { setKernel } from './kernel.js';
export { Namespace } from './namespace.js';
export {
  type Process,
  requireLinux,
  requireOtherUsers,
  requireTool,
  type Result,
  run,
  sh,
  spawn,
} from './processes.js';
export { waitFor } from './wait.js';
