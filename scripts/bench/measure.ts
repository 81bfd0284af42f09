// One round of one target, in a namespace of its own: measure.ts TARGET SECONDS LOAD...
import { type GatewayName, GATEWAYS } from './gateway-targets.js';
import { type LoadName, runLoad } from './loads.js';
import { type ReceiverName, RECEIVERS } from './receivers.js';
import { type RouterName, ROUTERS } from './routers.js';
import { enterNamespace, stop } from './system.js';
import { type Target, type TargetName, TARGETS, untilServing } from './targets.js';

const WARM_UP_SECONDS = 0.3;
const [target, seconds, ...loads] = process.argv.slice(2) as [
  TargetName | ReceiverName | RouterName | GatewayName,
  string,
  ...LoadName[],
];

const chosen: Target = { ...TARGETS, ...RECEIVERS, ...ROUTERS, ...GATEWAYS }[target];
const { address } = chosen;

enterNamespace();
const processes = await chosen.start();
const guest = chosen.hasGuest === true ? processes[0] : undefined;
try {
  await untilServing(address, guest);
  const figures: Partial<Record<LoadName, number | null>> = {};
  for (const load of loads) {
    // Warming that one up would use the ports that its measurement needs.
    if (load !== 'crr') await runLoad(load, WARM_UP_SECONDS, address, guest);
    figures[load] = await runLoad(load, Number(seconds), address, guest);
  }
  console.log(JSON.stringify(figures));
} finally {
  await stop(processes);
}
